// The damage that a check has found, kept in damage.json beside the snapshot's record.
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { ifReadable } from "../../core/files.js";
import { readJsonObject, writeJson } from "../../core/json-file.js";
import { formatCount } from "../../core/units.js";
import type { PhoneLayout } from "../layout.js";
import { recordFolder } from "../records.js";

export const MAX_NOTED = 1000;
/** What it takes to see a fault: the file's checksum, the store's records, the manifest, or also the password. */
const EVIDENCE = ["checksum", "records", "manifest", "password"] as const;

export interface Fault {
  /** In the backup folder, if it is about one file. */
  path: string | null;
  message: string;
  evidence: (typeof EVIDENCE)[number];
}

export interface DamageNote {
  faults: Fault[];
  /** How many there are beyond those. */
  more: number;
}

const noteFile = (layout: PhoneLayout, id: string): string => join(recordFolder(layout, id), "damage.json");

/** A note that cannot be read still says that there was damage. */
export function readNote(layout: PhoneLayout, id: string): DamageNote {
  if (!existsSync(noteFile(layout, id))) return { faults: [], more: 0 };
  const { faults, more } = ifReadable(() => readJsonObject(noteFile(layout, id))) ?? {};
  const isFault = (fault: Partial<Fault> | null): boolean =>
    typeof fault?.message === "string" &&
    (fault.path === null || typeof fault.path === "string") &&
    EVIDENCE.some((evidence) => evidence === fault.evidence);
  const isValid = Array.isArray(faults) && faults.every(isFault) && typeof more === "number";
  return isValid ? { faults, more } : { faults: [], more: 1 };
}

/** A store that cannot be written keeps no note; the check that found the damage still reports it. */
export function writeNote(layout: PhoneLayout, id: string, { faults, more }: DamageNote): void {
  const unique = [...new Map(faults.map((fault) => [fault.path ?? fault.message, fault])).values()];
  const note = { faults: unique.slice(0, MAX_NOTED), more: Math.max(more, unique.length - MAX_NOTED) };
  const file = noteFile(layout, id);
  ifReadable(() => (unique.length + more === 0 ? rmSync(file, { force: true }) : writeJson(file, note)));
}

export function describeNote({ faults, more }: DamageNote): string | undefined {
  const others = faults.length + more - 1;
  if (others < 0) return undefined;
  const first = faults[0]?.message ?? "A check found damage.";
  return others === 0 ? first : `${first} It has ${formatCount(others, "more problem")}.`;
}
