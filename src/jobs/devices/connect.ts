import { hasCode } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { PairRecord } from "../../lockdown/pair-record.js";
import { PairedSession } from "../../lockdown/paired-session.js";
import { pairAnew } from "../../lockdown/pairing.js";
import type { Phone } from "../../lockdown/phone.js";
import { asString } from "../../plist/values.js";
import { keepKnocking, whileWaking } from "../../usbmux/wake.js";
import type { JobOptions } from "../events.js";
import { findPhone } from "./find.js";
import type { DeviceOptions } from "./options.js";
import { noteWhereabouts } from "./whereabouts.js";

/** How often a phone that falls asleep at the start is woken again. */
const WAKINGS = 3;

export interface ConnectOptions extends DeviceOptions, JobOptions {
  /** Whether to ask a phone that does not trust this computer yet. Default: true. */
  pair?: boolean | undefined;
  /** How long to wait for the phone to be unlocked and for Trust. Default: two minutes. */
  trustTimeoutMs?: number | undefined;
}

type Work<Result> = (session: PairedSession, newlyPaired: boolean) => Promise<Result>;

/** Finds the phone, pairs if need be and allowed, and runs `work` with the link kept alive. */
export async function withSession<Result>(options: ConnectOptions, work: Work<Result>): Promise<Result> {
  let phone: Phone | undefined;
  for (let wakings = 0; ; wakings++) {
    let begun = false;
    let stopKnocking: (() => void) | undefined;
    try {
      phone = await (phone ? findAgain(phone, options) : findPhone(options));
      // Until an assertion holds, a phone can fall asleep at any step, and then answers nothing.
      stopKnocking = keepKnocking(phone.route.address?.host);
      return await runOn(phone, options, async (session, newlyPaired) => {
        if (session.phone.route.connection === "network") {
          await (await import("./stay-awake.js")).stayAwake(session, wakings < WAKINGS);
        }
        stopKnocking?.();
        begun = true;
        return work(session, newlyPaired);
      });
    } catch (error) {
      const dozedOff = !begun && phone?.route.connection === "network" && hasCode(error, "CONNECTION_LOST");
      if (!dozedOff || wakings === WAKINGS) throw toIbackupError(error);
    } finally {
      stopKnocking?.();
    }
  }
}

/** For brief work with lockdown alone, which needs no heartbeat and no power assertion. */
export async function withBriefSession<Result>(options: ConnectOptions, work: Work<Result>): Promise<Result> {
  try {
    const phone = await findPhone(options);
    const stopKnocking = keepKnocking(phone.route.address?.host);
    return await runOn(phone, options, work).finally(stopKnocking);
  } catch (error) {
    throw toIbackupError(error);
  }
}

/** A daemon may drop a phone that sleeps, and lists it anew when it is awake. */
async function findAgain(phone: Phone, options: ConnectOptions): Promise<Phone> {
  if (phone.deviceId === undefined) return phone;
  return whileWaking(phone.route.address?.host, options.signal, () =>
    findPhone({ ...options, udid: phone.udid }),
  );
}

async function runOn<Result>(phone: Phone, options: ConnectOptions, work: Work<Result>): Promise<Result> {
  const record = await phone.pairings.read(phone);
  const existing = await PairedSession.open(phone, record).catch((error: unknown) => {
    const mayPair = options.pair !== false && phone.route.connection === "usb";
    if (!mayPair || !hasCode(error, "NOT_PAIRED")) throw error;
  });
  const session = existing ?? (await pairAndOpen(phone, record, options));
  try {
    phone.route.trace?.add(describe(session));
    await noteWhereabouts(session);
    return await work(session, !existing);
  } catch (error) {
    if (hasCode(error, "CONNECTION_LOST") && !error.details.phase) await session.throwIfEnding();
    throw error;
  } finally {
    session.close();
  }
}

export async function pairAndOpen(
  phone: Phone,
  old: PairRecord | undefined,
  options: ConnectOptions,
): Promise<PairedSession> {
  await pairAnew(phone, old, {
    trustTimeoutMs: options.trustTimeoutMs,
    onState: (state) => options.onEvent?.({ event: "state", state }),
  });
  // Read back, since a pairing that was not saved is none.
  return PairedSession.open(phone, await phone.pairings.read(phone));
}

/** What millions of phones have in common. */
function describe({ values, phone, record }: PairedSession): string {
  const model = asString(values.ProductType)?.match(/^(?:iPhone|iPad|iPod)\d\d?,\d\d?$/) ?? "other";
  const version = asString(values.ProductVersion)?.match(/^\d\d?(?:\.\d\d?){0,2}$/) ?? "other";
  const locked = values.PasswordProtected === true ? "locked" : "unlocked";
  return `phone ${model}, iOS ${version}, ${phone.route.connection}, ${locked}, ${record.escrowBag ? "with" : "no"} escrow bag`;
}
