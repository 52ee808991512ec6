import { isoOrNull } from "../core/time/iso.js";
import type { Party } from "../people/parties.js";
import { APPLE_EPOCH_MS } from "../plist/values.js";

export interface Call {
  /** The phone's own where it has one, else made of the time and the address. */
  id: string;
  /** ISO 8601 in UTC. */
  startedAt: string | null;
  /** 0 for a call that was not connected. */
  durationSeconds: number;
  direction: "incoming" | "outgoing";
  /** Only an incoming call can be. */
  missed: boolean;
  video: boolean;
  /** "Phone", "FaceTime", "WhatsApp", or another app's name or bundle id. */
  service: string;
  /** Of the others in the call. None if the number was withheld. */
  addresses: string[];
  /** The person's, the group's, or the people's with commas between; null if none is known. */
  name: string | null;
}

/** @internal A call as one log has it. */
export interface LoggedCall extends Omit<Call, "id" | "addresses" | "name"> {
  id: string | undefined;
  parties: Party[];
  groupName?: string | undefined;
}

/** Core Data writes "never" as the year 4001. */
const LATEST_MS = Date.UTC(4000, 0, 1);

export function unixMoment(seconds: number | null): string | null {
  const ms = Math.round((seconds ?? 0) * 1000);
  return ms < LATEST_MS ? isoOrNull(ms) : null;
}

export const appleMoment = (seconds: number | null): string | null =>
  unixMoment(seconds && seconds + APPLE_EPOCH_MS / 1000);

/** To the millisecond; 0 for what can be no length of a call. */
export const lengthOf = (seconds: number | null): number =>
  seconds && seconds > 0 && seconds < 1e9 ? Math.round(seconds * 1000) / 1000 : 0;

/** Gives each id as it is the first time, and with a number after that. */
export function uniqueIds(): (id: string) => string {
  const counts = new Map<string, number>();
  return (id) => {
    const count = (counts.get(id) ?? 0) + 1;
    counts.set(id, count);
    return count === 1 ? id : `${id}#${count}`;
  };
}
