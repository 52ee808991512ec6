import { IbackupError } from "../../core/errors.js";
import { withLockdown } from "../../lockdown/client.js";
import type { PlistValue } from "../../plist/values.js";
import { type DoorOptions, usesTunnel, withBriefSessionVia } from "./door.js";
import { findPhone } from "./find.js";
import { type Device, describePhone, deviceFrom } from "./list.js";

export interface ValueQuery {
  domain?: string | undefined;
  key?: string | undefined;
  /** Ask without a session, which gives less but works on a phone that is locked or not paired. A tunnel has no such way. */
  simple?: boolean | undefined;
}

/** Name, model and version. Through lockdown that works on a phone that is locked or not paired. */
export async function readDevice(options: DoorOptions): Promise<Device> {
  if (!usesTunnel(options)) return describePhone(await findPhone(options));
  return withBriefSessionVia(options, async ({ phone, values }) => deviceFrom(phone, values, true));
}

/** One lockdown value, or without `key` all those of a domain. */
export async function readValue(
  { domain, key, simple }: ValueQuery,
  options: DoorOptions,
): Promise<PlistValue> {
  const value =
    simple && !usesTunnel(options)
      ? await withLockdown((await findPhone(options)).route, options.signal, (it) => it.getValue(domain, key))
      : await withBriefSessionVia(options, (session) => session.getValue(domain, key));
  if (value !== undefined) return value;
  const wanted = [key && `value "${key}"`, domain && `domain "${domain}"`].filter(Boolean).join(" in ");
  throw new IbackupError("NOT_FOUND", `The phone has no ${wanted || "values"}.`, {
    hint: "Names are case-sensitive. Leave out --key to see all of a domain.",
  });
}
