import type { Attachment } from "../usbmux/attachments.js";
import type { Usbmux } from "../usbmux/client.js";
import { type Route, routeThroughUsbmux } from "../usbmux/route.js";
import { Pairings, type PhoneIdentity } from "./pairings.js";

/** A phone that was found, and all that is needed to talk to it. */
export interface Phone extends PhoneIdentity {
  route: Route;
  usbmux: Usbmux;
  pairings: Pairings;
  /** Aborts everything that is done with the phone. */
  signal: AbortSignal | undefined;
}

export function attachedPhone(
  usbmux: Usbmux,
  attachment: Attachment,
  signal: AbortSignal | undefined,
): Phone {
  const { udid, serial, deviceId } = attachment;
  const route = routeThroughUsbmux(usbmux, attachment, signal);
  return { udid, serial, deviceId, route, usbmux, pairings: new Pairings(usbmux), signal };
}
