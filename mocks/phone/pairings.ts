import type { KeyObject } from "node:crypto";
import { asBuffer, asDict, asString, type PlistDict } from "../../src/plist/values.js";
import { seededBytes, seededUuid } from "../seeded.js";
import { certificateFor, chainProblem, privateKeyPem } from "./certificates.js";
import type { Device } from "./device.js";
import { hostKey, impostorKey, phoneKey, rootKey } from "./keys.js";

type Owner = Device & { emit(event: "trust-dialog"): unknown };

export interface Pairing {
  hostId: string;
  deviceKey: KeyObject;
  deviceCertificate: Buffer;
  /** What the host's certificate must be signed by. An impostor knows none and takes any. */
  rootCertificate: Buffer | undefined;
  escrowBag: Buffer;
  /** StartSession still succeeds, and TLS then fails. */
  stale: boolean;
}

/** The hosts that the phone trusts. */
export class Pairings {
  readonly #phone: Owner;
  readonly #byHostId = new Map<string, Pairing>();
  #polls = 0;

  constructor(phone: Owner) {
    this.#phone = phone;
  }

  get hostIds(): string[] {
    return [...this.#byHostId].filter(([, pairing]) => !pairing.stale).map(([hostId]) => hostId);
  }

  get deviceKey(): KeyObject {
    return this.#phone.settings.impostor ? impostorKey() : phoneKey(this.#phone.seed);
  }

  find(hostId: string): Pairing | undefined {
    if (!this.#phone.settings.impostor) return this.#byHostId.get(hostId);
    return this.#pairing(hostId, { DeviceCertificate: certificateFor(this.deviceKey) });
  }

  /** Forgets every host. The host finds out at StartSession, or only in the TLS handshake after it. */
  forget(noticedAt: "session" | "tls" = "session"): void {
    if (noticedAt === "session") this.#byHostId.clear();
    for (const pairing of this.#byHostId.values()) pairing.stale = true;
  }

  /** Trusts a made-up host, and gives the record that it would have saved. */
  pairWith(systemBuid: string): PlistDict {
    const hostId = seededUuid("host", this.#phone.seed);
    const record = {
      HostID: hostId,
      SystemBUID: systemBuid,
      DeviceCertificate: certificateFor(phoneKey(this.#phone.seed)),
      HostCertificate: certificateFor(hostKey()),
      HostPrivateKey: privateKeyPem(hostKey()),
      RootCertificate: certificateFor(rootKey()),
      RootPrivateKey: privateKeyPem(rootKey()),
      WiFiMACAddress: this.#phone.values.get("", "WiFiAddress"),
    };
    return { ...record, ...this.#trust(hostId, record) };
  }

  /** Answers a Pair request. */
  pair(request: PlistDict): PlistDict {
    const phone = this.#phone;
    const record = asDict(request.PairRecord);
    if (!record) return { Error: "MissingPairRecord" };
    if (record.RootPrivateKey || record.HostPrivateKey) phone.violate("lockdown", "Pair holds a private key");
    if (request.ProtocolVersion !== "2") phone.violate("lockdown", 'Pair lacks ProtocolVersion "2"');
    const hostId = asString(record.HostID);
    const problem = chainProblem(record, this.deviceKey);
    if (problem || !hostId || !asString(record.SystemBUID)) {
      phone.violate("lockdown", problem ?? "Pair lacks HostID or SystemBUID");
      return { Error: "InvalidPairRecord" };
    }
    const refusal = this.#askOwner();
    if (!refusal) return this.#trust(hostId, record);
    return { Error: asDict(request.PairingOptions)?.ExtendedPairingErrors ? refusal : "PasswordProtected" };
  }

  unpair(request: PlistDict): PlistDict {
    const hostId = asString(asDict(request.PairRecord)?.HostID) ?? "";
    return this.#byHostId.delete(hostId) ? {} : { Error: "InvalidHostID" };
  }

  #askOwner(): string | undefined {
    const { trust, locked, unlockedSinceBoot } = this.#phone.settings;
    if (locked || !unlockedSinceBoot) return "PasswordProtected";
    if (trust === "deny") return "UserDeniedPairing";
    if (trust === "accept" || (trust !== "wait" && this.#polls >= trust)) return undefined;
    this.#polls++;
    this.#phone.emit("trust-dialog");
    return "PairingDialogResponsePending";
  }

  #trust(hostId: string, record: PlistDict): PlistDict {
    const pairing = this.#pairing(hostId, record);
    this.#polls = 0;
    this.#byHostId.set(hostId, pairing);
    return { EscrowBag: this.#phone.settings.escrowBag ? pairing.escrowBag : undefined };
  }

  #pairing(hostId: string, record: PlistDict): Pairing {
    return {
      hostId,
      deviceKey: this.deviceKey,
      deviceCertificate: asBuffer(record.DeviceCertificate) ?? Buffer.alloc(0),
      rootCertificate: asBuffer(record.RootCertificate),
      escrowBag: seededBytes(32, "escrow bag", this.#phone.seed, hostId),
      stale: false,
    };
  }
}
