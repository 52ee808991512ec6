import { sameUdid } from "../../core/device-id.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { protocolError } from "../../core/sockets.js";
import type { Channel } from "../../lockdown/channel.js";
import { Control } from "./control.js";
import { impostor } from "./errors.js";
import { damagedRecord, findRecords, type RemoteRecord, saveRecord } from "./records.js";
import { type SetupOptions, setUp } from "./setup.js";
import { verify, withUnlockKey } from "./verify.js";

export interface PairingOptions extends SetupOptions {
  /** Set where lockdown has already proved which phone this is. */
  provenUdid?: string | undefined;
  /** The device that was asked for, if any. */
  wantedUdid?: string | undefined;
  onWarning(message: string): void;
}

/** Keeps a remote pairing that works, or makes and saves a new one. */
export async function pairOn(
  channel: Channel,
  options: PairingOptions,
): Promise<{ record: RemoteRecord; alreadyPaired: boolean }> {
  const { provenUdid, wantedUdid = provenUdid } = options;
  const control = await Control.greet(channel);
  const verdict = await verify(control, findRecords(wantedUdid).records);
  if (verdict.outcome === "verified")
    return { record: await withUnlockKey(control, verdict.record), alreadyPaired: true };
  if (verdict.outcome === "impostor" && provenUdid === undefined)
    throw impostor("The device lacks the paired device's key");
  if (control.forbids("allowsPairSetup")) {
    throw new IbackupError("DEVICE_NOT_READY", "The device takes no new pairing on this connection.", {
      hint: "Connect an iPhone by USB. On an Apple TV open Settings > Remotes and Devices > Remote App and Devices, and pass --discover.",
    });
  }
  control.tell("pairVerifyFailed");
  const record = await setUp(control, options);
  if (wantedUdid !== undefined && !sameUdid(wantedUdid, record.udid))
    throw protocolError(
      `The device that paired is ${record.udid}, not ${wantedUdid}. The pairing was not kept.`,
    );
  const { records, damaged } = findRecords(record.udid);
  // Anyone can pair by Trust and claim any UDID, which must not push out the true device's key.
  if (provenUdid === undefined && records.some((old) => !old.devicePublicKey.equals(record.devicePublicKey)))
    throw impostor(`The device calls itself ${record.udid} but lacks that device's key`);
  saveRecord(record);
  for (const udid of damaged) options.onWarning(`${damagedRecord(udid).message} It has been replaced.`);
  // A device may hang up as soon as it is paired. It is then asked for the key on its next connection.
  const completed = await withUnlockKey(control, record).catch((error: unknown) => {
    if (!hasCode(error, "CONNECTION_LOST")) throw error;
  });
  return { record: completed ?? record, alreadyPaired: false };
}
