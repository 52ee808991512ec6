// Reads a share of a phone's snapshots at a time, so that decay is found while there is still a good copy.
import { hash } from "node:crypto";
import { join } from "node:path";
import { IbackupError } from "../../core/errors.js";
import { ifReadable } from "../../core/files.js";
import { readJsonObject, writeJson } from "../../core/json-file.js";
import { childPath } from "../backup-tree.js";
import type { PhoneLayout } from "../layout.js";
import { faultOf, identityOf, recordedSnapshots, remember, soundChecksums } from "./inspect.js";
import { describeNote, type Fault, readNote } from "./notes.js";

/** Payloads lie in this many folders. */
const SHARES = 256;
/** The caller comes at least daily, so a round that aims at ending this early is never late. */
const LEAD_MS = 2 * 86_400_000;

export interface Scrubbed {
  bytesRead: number;
  /** From the end of a round through the whole store until `noteIndexChecked`. */
  indexDue: boolean;
}

const fileOf = (layout: PhoneLayout): string => join(layout.state, "scrub.json");

/** Reads what is due at `nowMs` for every byte to be read within `periodMs`. The caller holds the lock. */
export function scrub(layout: PhoneLayout, periodMs: number, nowMs: number): Scrubbed {
  const file = fileOf(layout);
  const saved: Record<string, unknown> = ifReadable(() => readJsonObject(file)) ?? {
    startedMs: nowMs,
    done: 0,
  };
  const [savedStart, savedDone] = [Number(saved.startedMs), Number(saved.done)];
  // With a garbled file or a clock that was set back, nobody knows what is due, so everything is.
  const isKnown = savedStart <= nowMs && savedDone >= 0 && savedDone < SHARES;
  const [startedMs, done] = isKnown ? [savedStart, savedDone] : [0, 0];
  const due = Math.ceil((SHARES * (nowMs - startedMs + LEAD_MS)) / periodMs);
  const end = Math.min(SHARES, Math.max(due, done + 1));
  // After a long pause the shares that were read before it are due again too.
  const bytesRead = readShares(layout, due > SHARES + done ? 0 : done, end);
  const endedRound = end === SHARES;
  const indexDue = endedRound || saved.indexDue === true;
  // A round that is ahead must end early too, or what it has read would wait too long for the next.
  const paceFromMs = Math.min(startedMs, Math.floor(nowMs + LEAD_MS - (periodMs * (end - 1)) / SHARES));
  writeJson(file, { startedMs: endedRound ? nowMs : paceFromMs, done: end % SHARES, indexDue });
  return { bytesRead, indexDue };
}

export function noteIndexChecked(layout: PhoneLayout): void {
  writeJson(fileOf(layout), { ...readJsonObject(fileOf(layout)), indexDue: false });
}

function readShares(layout: PhoneLayout, from: number, to: number): number {
  const isDue = (digits: string): boolean => {
    const share = Number.parseInt(digits.slice(0, 2), 16);
    return share >= from && share < to;
  };
  const snapshots = recordedSnapshots(layout).map((snapshot) => ({
    snapshot,
    checksums: soundChecksums(layout, snapshot),
    faults: [] as Fault[],
  }));
  let bytesRead = 0;
  for (const folder of new Set(snapshots.flatMap(({ checksums }) => checksums?.folders ?? []))) {
    const verdicts = new Map<string, Fault | undefined>();
    for (const { snapshot, checksums, faults } of snapshots) {
      // The files at the top are each snapshot's own, and its id spreads them over the round.
      if (!isDue(folder || hash("sha256", snapshot.record.id))) continue;
      for (const [name, facts] of checksums?.folder(folder) ?? []) {
        const path = childPath(folder, name);
        const key = `${identityOf(join(snapshot.path, path))} ${path} ${facts.sha256}`;
        if (!verdicts.has(key)) {
          verdicts.set(key, faultOf(snapshot.path, path, facts, true));
          bytesRead += facts.size;
        }
        const fault = verdicts.get(key);
        if (fault) faults.push(fault);
      }
    }
  }
  for (const { snapshot, faults } of snapshots) remember(layout, snapshot, faults);
  // The caller learns of damage from the notes.
  for (const { snapshot, faults } of snapshots) {
    const { id } = snapshot.record;
    if (faults.length === 0 || describeNote(readNote(layout, id)) !== undefined) continue;
    throw new IbackupError(
      "BACKUP_DAMAGED",
      `Snapshot ${id} is damaged, and the store takes no note of it. ${describeNote({ faults, more: 0 })}`,
      { hint: "Check that its disk has room and can be written, then run `ibackup verify --all --repair`." },
    );
  }
  return bytesRead;
}
