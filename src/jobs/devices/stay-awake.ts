import { sleep } from "../../core/abort.js";
import { hasCode, IbackupError, throwIfCancelled } from "../../core/errors.js";
import type { PairedSession } from "../../lockdown/paired-session.js";
import type { Phone } from "../../lockdown/phone.js";
import { holdPowerAssertion } from "../../services/power-assertion.js";
import { wasJustWoken } from "../../usbmux/wake.js";
import { joinHeartbeat } from "./shared-heartbeat.js";

/** A sleep that the phone decided on before the assertion still comes, within this time. */
const DECIDED_SLEEP_MS = 6000;

/**
 * Keeps a link over Wi-Fi up until the session ends. Throws CONNECTION_LOST if the phone falls asleep
 * all the same, which is waited for if it is likely: a job cannot be begun twice.
 */
export async function stayAwake(session: PairedSession, waitForSleep: boolean): Promise<void> {
  const { address, trace } = session.phone.route;
  if (address && !(await daemonHoldsHeartbeat(session.phone))) await joinHeartbeat(session, address);
  const assertion = await holdPowerAssertion(session);
  const drowsy = session.values.PasswordProtected === true || (address && wasJustWoken(address.host));
  if (!assertion || !drowsy || !waitForSleep) return;
  trace?.add("waiting to see that the phone stays awake");
  await sleep(DECIDED_SLEEP_MS, assertion.closed).catch(() => {});
  throwIfCancelled(session.signal);
  if (assertion.closed.aborted) throw new IbackupError("CONNECTION_LOST", "The phone went to sleep.");
}

/** One that lists the phone on the network does, also when we reach it by its address. */
async function daemonHoldsHeartbeat({ usbmux, udid, deviceId }: Phone): Promise<boolean> {
  if (deviceId !== undefined) return true;
  const listed = await usbmux.listAttachments().catch((error: unknown) => {
    if (hasCode(error, "CANCELLED")) throw error;
    return [];
  });
  return listed.some((attachment) => attachment.udid === udid && attachment.connection === "network");
}
