import { onAbort } from "../../core/abort.js";
import { hasCode, IbackupError, throwIfCancelled } from "../../core/errors.js";
import { withLockdown } from "../../lockdown/client.js";
import type { Phone } from "../../lockdown/phone.js";
import { remotelyPairedUdids } from "../../lockdown/remote-pairings.js";
import type { Reach } from "../../lockdown/session.js";
import { asDict, asString, type PlistDict } from "../../plist/values.js";
import type { RemoteRecord } from "../../remote/pairing/records.js";
import type { ConnectionKind } from "../../usbmux/attachments.js";
import type { JobOptions } from "../events.js";
import { findPhones } from "./find.js";
import type { SearchOptions } from "./options.js";

/** One phone that hangs must not hide the others. */
const DESCRIBE_TIMEOUT_MS = 5000;

/** What a phone does not tell, or cannot because it does not answer, is null. */
export interface Device {
  udid: string;
  name: string | null;
  connection: ConnectionKind;
  productType: string | null;
  iosVersion: string | null;
  paired: boolean;
}

/** The phones in reach. It never pairs, and shows nothing on a phone. */
export async function listDevices(options: SearchOptions & JobOptions = {}): Promise<Device[]> {
  const [phones, remote] = await Promise.all([findPhones(options), listRemoteDevices(options)]);
  const devices = await Promise.all(phones.map(describeWithinLimit));
  throwIfCancelled(options.signal);
  return [...devices, ...remote.filter(({ udid }) => !devices.some((device) => device.udid === udid))];
}

async function listRemoteDevices(options: SearchOptions & JobOptions): Promise<Device[]> {
  if (!options.discover || options.address !== undefined || remotelyPairedUdids().length === 0) return [];
  const { discoverRemoteDevices } = await import("../../remote/network.js");
  const warn = (message: string): void => options.onEvent?.({ event: "warning", message });
  return (await discoverRemoteDevices(options, warn)).map((record) => deviceOfRecord(record, "network"));
}

export function deviceOfRecord({ udid, name, model }: RemoteRecord, connection: ConnectionKind): Device {
  return { udid, name: name ?? null, connection, productType: model ?? null, iosVersion: null, paired: true };
}

/** @internal */
export async function describeWithinLimit(phone: Phone): Promise<Device> {
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort(new IbackupError("TIMEOUT", "No answer.")), DESCRIBE_TIMEOUT_MS);
  const stopWatching = onAbort(phone.signal, (error) => stop.abort(error));
  try {
    return await describePhone({ ...phone, signal: stop.signal });
  } catch (error) {
    const paired = !hasCode(error, "DEVICE_KEY_MISMATCH") && (await phone.pairings.read(phone)) !== undefined;
    return deviceFrom(phone, {}, paired);
  } finally {
    clearTimeout(timer);
    stopWatching();
  }
}

/** Works on a phone that is locked or not paired. */
export async function describePhone(phone: Phone): Promise<Device> {
  const { route, signal } = phone;
  const record = await phone.pairings.read(phone);
  let paired = record !== undefined;
  try {
    if (record)
      return deviceFrom(phone, await withLockdown(route, signal, (it) => it.startSession(record)), true);
  } catch (error) {
    if (!hasCode(error, "NOT_PAIRED", "DEVICE_LOCKED")) throw error;
    paired = error.code === "DEVICE_LOCKED";
  }
  return deviceFrom(phone, asDict(await withLockdown(route, signal, (it) => it.getValue())) ?? {}, paired);
}

export function deviceFrom({ udid, route }: Reach, values: PlistDict, paired: boolean): Device {
  return {
    udid,
    name: asString(values.DeviceName) ?? null,
    connection: route.connection,
    productType: asString(values.ProductType) ?? null,
    iosVersion: asString(values.ProductVersion) ?? null,
    paired,
  };
}
