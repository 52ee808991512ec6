import { createPrivateKey, X509Certificate } from "node:crypto";
import { parsePlist } from "../plist/parse.js";
import { asBuffer, asDict, asString } from "../plist/values.js";

/** What a host keeps of a pairing. It holds private keys. */
export interface PairRecord {
  hostId: string;
  systemBuid: string;
  hostCertificate: Buffer;
  hostPrivateKey: Buffer;
  deviceCertificate: Buffer | undefined;
  wifiMac: string | undefined;
  /** Lets a backup go on while the screen is locked. */
  escrowBag: Buffer | undefined;
  /** The plist as it was stored, with every key. */
  stored: Buffer;
}

/** Reads an XML or binary record. One that is garbled counts as no pairing. */
export function parsePairRecord(stored: Buffer): PairRecord | undefined {
  try {
    const fields = asDict(parsePlist(stored)) ?? {};
    const hostId = asString(fields.HostID);
    const hostCertificate = asBuffer(fields.HostCertificate);
    const hostPrivateKey = asBuffer(fields.HostPrivateKey);
    if (!hostId || !hostCertificate || !hostPrivateKey) return undefined;
    if (!new X509Certificate(hostCertificate).checkPrivateKey(createPrivateKey(hostPrivateKey)))
      return undefined;
    return {
      hostId,
      systemBuid: asString(fields.SystemBUID) ?? "",
      hostCertificate,
      hostPrivateKey,
      deviceCertificate: asBuffer(fields.DeviceCertificate),
      wifiMac: asString(fields.WiFiMACAddress),
      escrowBag: asBuffer(fields.EscrowBag),
      stored,
    };
  } catch {
    return undefined;
  }
}
