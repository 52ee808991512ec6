import { runsAtLeast } from "../../phone/device.js";
import { seededUuid } from "../../seeded.js";
import type { RemoteDevice } from "../device.js";
import { sipHash } from "./siphash.js";

export interface RemoteAddress {
  host: string;
  /** Where a paired host asks for a tunnel. */
  port: number;
  /** Where an Apple TV pairs by PIN. */
  pairingPort: number | undefined;
}

export interface Advert {
  name: string;
  type: string;
  host: string;
  port: number;
  txt?: Record<string, string> | undefined;
}

export function remoteAuthTag(altIrk: Buffer, identifier: string): string {
  const hash = Buffer.alloc(8);
  hash.writeBigUInt64BE(sipHash(altIrk, Buffer.from(identifier)));
  return hash.toString("base64", 2);
}

export function advertsOf(phone: RemoteDevice, { host, port, pairingPort }: RemoteAddress): Advert[] {
  const { remote, settings, name } = phone;
  if (!runsAtLeast(phone, "17")) return [];
  // Neither the UDID nor the identifier of the pairing: only the tag tells whose advert it is.
  const identifier = seededUuid("remote advert", phone.seed);
  const txt = {
    identifier,
    authTag: remoteAuthTag(remote.altIrk, identifier),
    ver: "19",
    minVer: "8",
    flags: "0",
  };
  const adverts: Advert[] = [];
  if (remote.isTv || settings.advertisesRemotePairing)
    adverts.push({ name: identifier, type: "remotepairing", host, port, txt });
  if (pairingPort !== undefined && settings.pairingScreen) {
    const model = String(phone.values.get("", "ProductType"));
    adverts.push({
      name,
      type: "remotepairing-manual-pairing",
      host,
      port: pairingPort,
      txt: { ...txt, name, model },
    });
  }
  return adverts;
}
