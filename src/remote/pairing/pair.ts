import { hasCode, IbackupError, messageOf } from "../../core/errors.js";
import type { Channel } from "../../lockdown/channel.js";
import { Control } from "./control.js";
import { impostor, notPairedRemotely, unproven } from "./errors.js";
import { damagedRecord, findRecords, isCalled, type RemoteRecord, saveRecord } from "./records.js";
import { type SetupOptions, setUp } from "./setup.js";
import { fetchUnlockKey, verify, withUnlockKey } from "./verify.js";

const NO_IRK = "The device gave no key to its announcements, so --discover cannot find it. Use --address.";

export interface PairingOptions extends SetupOptions {
  connect(): Promise<Channel>;
  /** The UDID or name of the device that was asked for, if any. */
  wanted: string | undefined;
  /** Whether lockdown has already proved that this is the wanted phone. */
  proven: boolean;
  onWarning(message: string): void;
}

interface Pairing {
  record: RemoteRecord;
  alreadyPaired: boolean;
}

/** Keeps a remote pairing that works, or makes, tries and saves a new one. */
export async function pairDevice(options: PairingOptions): Promise<Pairing> {
  const pairing = await withControl(options, (control) => keepOrSetUp(control, options));
  if (pairing.alreadyPaired) return pairing;
  const record = await tryOut(pairing.record, options);
  const { records, damaged } = findRecords(record.udid);
  // Any device can claim any UDID, which must not push out the true one's key, even one that cannot be read now.
  if (!options.proven) {
    if (damaged[0]) throw damagedRecord(damaged[0]);
    if (records.some((old) => !old.devicePublicKey.equals(record.devicePublicKey)))
      throw impostor(`The device calls itself ${record.udid} but lacks that device's key`);
  }
  saveRecord(record);
  for (const udid of damaged) options.onWarning(`${damagedRecord(udid).message} It has been replaced.`);
  if (!record.deviceIrk) options.onWarning(NO_IRK);
  return { record, alreadyPaired: false };
}

async function keepOrSetUp(control: Control, options: PairingOptions): Promise<Pairing> {
  const { wanted, proven } = options;
  const verdict = await verify(control, findRecords(wanted).records);
  if (verdict.outcome === "verified")
    return { record: await withUnlockKey(control, verdict.record), alreadyPaired: true };
  if (verdict.outcome === "impostor" && !proven) throw impostor("The device lacks the paired device's key");
  if (control.forbids("allowsPairSetup")) {
    throw new IbackupError("DEVICE_NOT_READY", "The device takes no new pairing on this connection.", {
      hint: "Connect an iPhone by USB. On an Apple TV open Settings > Remotes and Devices > Remote App and Devices, and pass --discover.",
    });
  }
  control.tell("pairVerifyFailed");
  const record = await setUp(control, options);
  if (wanted !== undefined && !isCalled(record, wanted)) {
    const message = `The device is "${record.name ?? "?"}" (${record.udid}), not "${wanted}", so the pairing was not kept.`;
    throw new IbackupError("NO_DEVICE", message, { hint: "Check --udid and the address." });
  }
  // A device may hang up as soon as it is paired. It is then asked on the next connection.
  record.unlockKey = await fetchUnlockKey(control).catch((error: unknown) => {
    if (!hasCode(error, "CONNECTION_LOST")) throw error;
    return undefined;
  });
  return { record, alreadyPaired: false };
}

/** Connects again as every later use will, so that a pairing that could never be used is not called made. */
async function tryOut(record: RemoteRecord, options: PairingOptions): Promise<RemoteRecord> {
  const { outcome, unlockKey } = await withControl(options, async (control) => {
    const { outcome } = await verify(control, [record]);
    const lacksKey = outcome === "verified" && !record.unlockKey;
    return { outcome, unlockKey: lacksKey ? await fetchUnlockKey(control) : record.unlockKey };
  }).catch((error: unknown) => {
    if (hasCode(error, "CANCELLED")) throw error;
    // An Apple TV may close its port for pairing along with the screen.
    options.onWarning(`The new pairing could not be tried. ${messageOf(error)}`);
    return { outcome: "untried" as const, unlockKey: record.unlockKey };
  });
  if (outcome === "verified" || outcome === "untried") return { ...record, unlockKey };
  throw outcome === "forgotten"
    ? notPairedRemotely("The device paired, and then did not know this computer.")
    : unproven("The device paired, and then could not sign with the key that it gave");
}

async function withControl<Result>(
  { connect }: PairingOptions,
  work: (control: Control) => Promise<Result>,
): Promise<Result> {
  const channel = await connect();
  return Control.greet(channel)
    .then(work)
    .finally(() => channel.close());
}
