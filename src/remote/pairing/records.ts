import { rmSync } from "node:fs";
import { canonicalUdid, isPlausibleUdid, looksLikeUdid, sameUdid } from "../../core/device-id.js";
import { IbackupError } from "../../core/errors.js";
import { flushFolder, ifReadable, makePrivateFolder } from "../../core/files.js";
import { readJsonObject, writeJson } from "../../core/json-file.js";
import { foldName } from "../../core/text.js";
import {
  remotelyPairedUdids,
  remotePairingPath,
  remotePairingsFolder,
} from "../../lockdown/remote-pairings.js";
import { asString } from "../../plist/values.js";
import { KEY_BYTES } from "./keys.js";

export const IRK_BYTES = 16;

/** What this computer keeps of a remote pairing. It holds private keys. */
export interface RemoteRecord {
  udid: string;
  name: string | undefined;
  model: string | undefined;
  hostId: string;
  hostPrivateKey: Buffer;
  hostIrk: Buffer;
  deviceId: string;
  devicePublicKey: Buffer;
  /** By this the device's Bonjour announcements are recognised. */
  deviceIrk: Buffer | undefined;
  /** Stands in for lockdown's escrow bag. */
  unlockKey: Buffer | undefined;
}

export interface FoundRecords {
  records: RemoteRecord[];
  /** The UDIDs of those whose files cannot be used. */
  damaged: string[];
}

/** All records, or those of the device with this UDID or name. A damaged one may have had any name. */
export function findRecords(wanted?: string): FoundRecords {
  const found: FoundRecords = { records: [], damaged: [] };
  const byUdid = wanted !== undefined && looksLikeUdid(wanted);
  for (const udid of remotelyPairedUdids()) {
    if (byUdid && !sameUdid(udid, wanted)) continue;
    const record = parseRecord(udid, ifReadable(() => readJsonObject(remotePairingPath(udid))) ?? {});
    if (!record) found.damaged.push(udid);
    else if (wanted === undefined || isCalled(record, wanted)) found.records.push(record);
  }
  return wanted !== undefined && found.records.length > 0 ? { ...found, damaged: [] } : found;
}

/** A device picks its own name, so that never stands for a UDID. */
export function isCalled({ udid, name }: RemoteRecord, wanted: string): boolean {
  return looksLikeUdid(wanted)
    ? sameUdid(udid, wanted)
    : name !== undefined && foldName(name) === foldName(wanted);
}

export function saveRecord(record: RemoteRecord): void {
  const fields = Object.entries(record).map(([key, value]) => [
    key,
    Buffer.isBuffer(value) ? value.toString("base64") : value,
  ]);
  makePrivateFolder(remotePairingsFolder());
  writeJson(remotePairingPath(record.udid), Object.fromEntries(fields));
}

export function deleteRecord(udid: string): void {
  rmSync(remotePairingPath(udid));
  flushFolder(remotePairingsFolder());
}

export function damagedRecord(udid: string): IbackupError {
  return new IbackupError(
    "NOT_PAIRED",
    `The remote pairing record ${remotePairingPath(udid)} is damaged or unreadable.`,
    {
      hint: `Run \`ibackup unpair --remote --udid ${udid}\`, and pair again.`,
    },
  );
}

export const isPhoneModel = (model: string | undefined): boolean => /^(iPhone|iPad|iPod)/.test(model ?? "");

/** A UDID from a device, made safe to name a file and unlike a name. */
export function checkedUdid(text: string | undefined): string | undefined {
  return text !== undefined && isPlausibleUdid(text) && looksLikeUdid(text) ? canonicalUdid(text) : undefined;
}

function parseRecord(udid: string, fields: Record<string, unknown>): RemoteRecord | undefined {
  let sound = fields.udid === udid;
  const bytes = (key: string, length?: number): Buffer | undefined => {
    if (fields[key] === undefined) return undefined;
    const value = Buffer.from(asString(fields[key]) ?? "", "base64");
    sound &&= value.toString("base64") === fields[key] && value.length === (length ?? value.length);
    return value;
  };
  const [name, model, hostId, deviceId] = [fields.name, fields.model, fields.hostId, fields.deviceId].map(
    asString,
  );
  const [hostPrivateKey, devicePublicKey] = [
    bytes("hostPrivateKey", KEY_BYTES),
    bytes("devicePublicKey", KEY_BYTES),
  ];
  const [hostIrk, deviceIrk] = [bytes("hostIrk", IRK_BYTES), bytes("deviceIrk", IRK_BYTES)];
  const unlockKey = bytes("unlockKey");
  if (!sound || !hostId || !deviceId || !hostPrivateKey || !devicePublicKey || !hostIrk) return undefined;
  return {
    udid,
    name,
    model,
    hostId,
    hostPrivateKey,
    hostIrk,
    deviceId,
    devicePublicKey,
    deviceIrk,
    unlockKey,
  };
}
