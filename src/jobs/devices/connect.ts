import { hasCode } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { pairAnew } from "../../lockdown/pairing.js";
import type { Phone } from "../../lockdown/phone.js";
import { Session } from "../../lockdown/session.js";
import { keepHeartbeat } from "../../services/heartbeat.js";
import type { JobOptions } from "../events.js";
import { type DeviceOptions, findPhone } from "./find.js";

export interface ConnectOptions extends DeviceOptions, JobOptions {
  /** Whether to ask a phone that does not trust this computer yet. Default: true. */
  pair?: boolean | undefined;
  /** How long to wait for the phone to be unlocked and for Trust. Default: two minutes. */
  trustTimeoutMs?: number | undefined;
}

/** Finds the phone, pairs if need be and allowed, and runs `work` with the link kept alive. */
export async function withSession<Result>(
  options: ConnectOptions,
  work: (session: Session, newlyPaired: boolean) => Promise<Result>,
): Promise<Result> {
  let session: Session | undefined;
  try {
    const phone = await findPhone(options);
    const opened = await openSession(phone, options);
    session = opened.session;
    if (phone.route.connection === "network") await keepHeartbeat(session);
    return await work(session, opened.newlyPaired);
  } catch (error) {
    throw toIbackupError(error);
  } finally {
    session?.close();
  }
}

async function openSession(
  phone: Phone,
  options: ConnectOptions,
): Promise<{ session: Session; newlyPaired: boolean }> {
  const record = await phone.pairings.read(phone);
  try {
    return { session: await Session.open(phone, record), newlyPaired: false };
  } catch (error) {
    const mayPair = options.pair !== false && phone.route.connection === "usb";
    if (!mayPair || !hasCode(error, "NOT_PAIRED")) throw error;
  }
  await pairAnew(phone, record, {
    trustTimeoutMs: options.trustTimeoutMs,
    onState: (state) => options.onEvent?.({ event: "state", state }),
  });
  // Read back, since a pairing that was not saved is none.
  return { session: await Session.open(phone, await phone.pairings.read(phone)), newlyPaired: true };
}
