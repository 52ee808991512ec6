import { randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { sleep } from "../core/abort.js";
import { hasCode } from "../core/errors.js";
import { protocolError } from "../core/sockets.js";
import { buildXmlPlist } from "../plist/build.js";
import { asBuffer, asString } from "../plist/values.js";
import { withLockdown } from "./client.js";
import { isLockdownError, lockdownError } from "./errors.js";
import type { PairRecord } from "./pair-record.js";
import type { Phone } from "./phone.js";

const POLL_MS = 1000;
const DEFAULT_TRUST_TIMEOUT_MS = 120_000;

export type PairingState = "waiting-for-unlock" | "waiting-for-trust";

export interface PairingOptions {
  /** How long to wait for the phone to be unlocked and for Trust. Default: two minutes. */
  trustTimeoutMs?: number | undefined;
  onState?: ((state: PairingState) => void) | undefined;
}

/** Asks the phone for trust and saves the pairing, unless usbmuxd's own pairing replaces `stale` first. */
export async function pairAnew(
  phone: Phone,
  stale: PairRecord | undefined,
  options: PairingOptions,
): Promise<void> {
  const { route, signal, pairings } = phone;
  if (route.connection === "network") throw lockdownError("Pair", "PairingProhibitedOverThisConnection");
  const [publicKey, wifiAddress] = await withLockdown(
    route,
    signal,
    async (lockdown) =>
      [
        asBuffer(await lockdown.getValue(undefined, "DevicePublicKey")),
        // Some phones reset the connection if this is read after pairing.
        asString(await lockdown.getValue(undefined, "WiFiAddress").catch(() => undefined)),
      ] as const,
  );
  if (!publicKey) throw protocolError("The phone did not give its public key.");

  const { createPairingChain } = await import("./certificates.js");
  const { certificates, privateKeys } = await createPairingChain(publicKey);
  const shared = {
    ...certificates,
    HostID: randomUUID().toUpperCase(),
    SystemBUID: await phone.usbmux.readBuid(),
  };
  const request = {
    PairRecord: shared,
    ProtocolVersion: "2",
    PairingOptions: { ExtendedPairingErrors: true },
    HostName: hostname(),
  };

  const deadline = performance.now() + (options.trustTimeoutMs ?? DEFAULT_TRUST_TIMEOUT_MS);
  let announced: PairingState | undefined;
  let drops = 0;
  for (;;) {
    try {
      const reply = await withLockdown(route, signal, (lockdown) => lockdown.request("Pair", request));
      const record = {
        ...shared,
        ...privateKeys,
        WiFiMACAddress: wifiAddress,
        EscrowBag: asBuffer(reply.EscrowBag),
      };
      if (record.EscrowBag || !(await hasWorkingRecord(phone)))
        await pairings.save(phone, buildXmlPlist(record));
      return;
    } catch (error) {
      const state = waitingState(error);
      drops = state ? 0 : drops + 1;
      const mayRetry = state !== undefined || (hasCode(error, "CONNECTION_LOST") && drops <= 2);
      if (!mayRetry || performance.now() >= deadline) throw error;
      if (state && state !== announced) options.onState?.(state);
      announced = state ?? announced;
    }
    await sleep(POLL_MS, signal);
    if (await pairedMeanwhile(phone, stale)) return;
  }
}

function waitingState(error: unknown): PairingState | undefined {
  if (isLockdownError(error, "PasswordProtected")) return "waiting-for-unlock";
  return isLockdownError(error, "PairingDialogResponsePending") ? "waiting-for-trust" : undefined;
}

/** A pairing without an escrow bag must not replace one that works. */
async function hasWorkingRecord(phone: Phone): Promise<boolean> {
  const record = await phone.pairings.read(phone);
  try {
    if (record) await withLockdown(phone.route, phone.signal, (lockdown) => lockdown.startSession(record));
    return record !== undefined;
  } catch (error) {
    if (hasCode(error, "NOT_PAIRED")) return false;
    throw error;
  }
}

async function pairedMeanwhile(phone: Phone, stale: PairRecord | undefined): Promise<boolean> {
  const record = await phone.pairings.read(phone);
  return record !== undefined && !stale?.stored.equals(record.stored);
}

/** Ends the pairing on the phone and here. Gives false if there was none. */
export async function unpair(phone: Phone, onRecordKept: () => void): Promise<boolean> {
  const record = await phone.pairings.read(phone);
  try {
    if (!record) return false;
    const request = { PairRecord: { HostID: record.hostId }, ProtocolVersion: "2" };
    await withLockdown(phone.route, phone.signal, (lockdown) => lockdown.request("Unpair", request));
  } catch (error) {
    if (!isLockdownError(error, "InvalidHostID")) throw error;
  }
  if (!(await phone.pairings.delete(phone))) onRecordKept();
  return true;
}
