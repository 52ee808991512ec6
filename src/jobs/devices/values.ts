import { IbackupError } from "../../core/errors.js";
import { withLockdown } from "../../lockdown/client.js";
import type { PlistValue } from "../../plist/values.js";
import { type ConnectOptions, withBriefSession } from "./connect.js";
import { findPhone } from "./find.js";

export interface ValueQuery {
  domain?: string | undefined;
  key?: string | undefined;
  /** Ask without a session, which gives less but works on a phone that is locked or not paired. */
  simple?: boolean | undefined;
}

/** One lockdown value, or without `key` all those of a domain. */
export async function readValue(
  { domain, key, simple }: ValueQuery,
  options: ConnectOptions,
): Promise<PlistValue> {
  const value = simple
    ? await withLockdown((await findPhone(options)).route, options.signal, (it) => it.getValue(domain, key))
    : await withBriefSession(options, (session) => session.getValue(domain, key));
  if (value !== undefined) return value;
  const wanted = [key && `value "${key}"`, domain && `domain "${domain}"`].filter(Boolean).join(" in ");
  throw new IbackupError("NOT_FOUND", `The phone has no ${wanted || "values"}.`, {
    hint: "Names are case-sensitive. Leave out --key to see all of a domain.",
  });
}
