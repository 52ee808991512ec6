import type { Socket } from "node:net";
import { onAbort } from "../core/abort.js";
import { sameUdid } from "../core/device-id.js";
import type { IbackupError } from "../core/errors.js";
import { type Attachment, selectPhone } from "./attachments.js";
import { Usbmux, type UsbmuxOptions } from "./client.js";
import { routeThroughUsbmux } from "./route.js";
import { splice } from "./splice.js";
import { type AttachedDevice, watchDevices } from "./watcher.js";

const DEFAULT_WAIT_MS = 10_000;

/** How a relay reaches a port of its phone, for a client that is paused. */
export type Dialer<DevicePort> = (port: DevicePort, client: Socket) => Promise<Dialed>;

export interface Dialed {
  udid: string;
  /** Carries bytes between the port and the client until both are closed. */
  join(): Promise<void>;
}

/** What a dialer knows of its relay. */
export interface DialerHost {
  /** Aborts when the relay closes. */
  signal: AbortSignal;
  onWarning(error: IbackupError): void;
  onDevice(event: "attached" | "detached", device: AttachedDevice): void;
}

interface Choice extends UsbmuxOptions {
  udid?: string | undefined;
  timeoutMs?: number | undefined;
}

export function dialThroughUsbmux(options: Choice, host: DialerHost): Dialer<number> {
  const { signal } = host;
  const usbmux = new Usbmux({ usbmuxd: options.usbmuxd, signal });
  const findPhone = followPhone(options, host);
  return async (port, client) => {
    const attachment = await findPhone();
    const device = await routeThroughUsbmux(usbmux, attachment, signal).connect(port);
    return { udid: attachment.udid, join: () => splice(client, device, signal) };
  };
}

/** Watches the wanted phone come and go. The function that it gives waits a while for it to be there. */
export function followPhone(options: Choice, host: DialerHost): () => Promise<Attachment> {
  const isWanted = ({ udid }: AttachedDevice): boolean =>
    options.udid === undefined || sameUdid(udid, options.udid);
  const watcher = watchDevices(options).setMaxListeners(0).on("warning", host.onWarning);
  for (const event of ["attached", "detached"] as const) {
    watcher.on(event, (device) => {
      if (isWanted(device)) host.onDevice(event, device);
    });
  }
  onAbort(host.signal, () => watcher.close());

  const waitForPhone = (): Promise<void> =>
    new Promise((resolve) => {
      const done = (): void => {
        clearTimeout(timer);
        watcher.off("attached", onAttached);
        resolve();
      };
      const onAttached = (device: AttachedDevice): void => {
        // Phones that are already there are reported one by one, and all must be known before choosing.
        if (isWanted(device)) setImmediate(done);
      };
      const timer = setTimeout(done, options.timeoutMs ?? DEFAULT_WAIT_MS).unref();
      watcher.on("attached", onAttached);
    });

  // Without a chosen phone it stays with the one that it last gave, even when another is plugged in.
  let lastUdid: string | undefined;
  return async () => {
    if (!watcher.devices.some(isWanted)) await waitForPhone();
    const { attachments } = watcher;
    const attachment =
      attachments.find(({ udid }) => udid === lastUdid) ?? selectPhone(attachments, options.udid);
    lastUdid = attachment.udid;
    return attachment;
  };
}
