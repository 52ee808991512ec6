// What can be known of an index without SQLite and without reading it all.
import { existsSync, rmSync, statSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { readPart } from "../../backup/stored-file.js";
import { IbackupError } from "../../core/errors.js";
import { ifPresent } from "../../core/files.js";
import { errnoOf } from "../../core/system-errors.js";
import { readChecked, writeChecked } from "./checked-file.js";

export interface Contents {
  sha256: string;
  size: number;
  /** SQLite's change counter. */
  commits: number;
}

export interface Checksum {
  /** Absent until the first update has ended. */
  contents?: Contents | undefined;
  /** From before a write until after it. Even one that is undone may leave other bytes in free pages. */
  writing: boolean;
}

export interface Damage {
  /** "lost": there is nothing left to keep. "checksum": the index itself may be whole. */
  kind: "lost" | "checksum" | "content";
  /** What is wrong, to follow "The message index PATH". */
  what: string;
}

export const checksumPath = (index: string): string => `${index}.checksum`;
export const notePath = (index: string): string => `${index}.damaged`;
export const draftPath = (index: string): string => `${index}.new`;
/** Has the name of a phone of which the store has nothing but an index. */
export const namePath = (index: string): string => `${index}.name`;
export const journalPath = (index: string): string => `${index}-journal`;

export const readChecksum = (index: string): Checksum | "garbled" | undefined =>
  readChecked<Checksum>(checksumPath(index));
export const writeChecksum = (index: string, checksum: Checksum): void =>
  writeChecked(checksumPath(index), checksum);

/** Whether there is an index, or should be one. */
export const hasIndex = (index: string): boolean =>
  existsSync(index) || readChecksum(index) !== undefined || knownDamage(index) !== undefined;

/** Whether the last write ended with a checksum, and nothing is known against the index. */
export function hasChecksum(index: string): boolean {
  const checksum = readChecksum(index);
  return typeof checksum === "object" && knownDamage(index) === undefined && !mayHaveChanged(index, checksum);
}

/** The change counter, or -1 if its two copies in the header differ, as no commit leaves them. */
export function commitsIn(header: Buffer): number {
  return header.length >= 96 && header.readUInt32BE(24) === header.readUInt32BE(92)
    ? header.readUInt32BE(24)
    : -1;
}

/** Whether the index may rightly differ from its checksum: an earlier release writes it and knows of none. */
export function mayHaveChanged(index: string, { writing, contents }: Checksum): boolean {
  if (writing || !contents || existsSync(journalPath(index))) return true;
  return commitsIn(readPart(index, 0, 100)) > contents.commits;
}

/** Damage that shows from outside. */
export function evidentDamage(index: string, checksum: ReturnType<typeof readChecksum>): Damage | undefined {
  const sound = checksum === "garbled" ? undefined : checksum;
  try {
    const stats = ifPresent(() => statSync(index));
    if (stats && !stats.isFile()) return { kind: "content", what: "is not a file" };
    if (!stats?.size) {
      const wasNeverWritten = sound ? !sound.contents : !checksum && !stats;
      return wasNeverWritten ? undefined : { kind: "lost", what: stats ? "is empty" : "is missing" };
    }
    if (checksum === "garbled") return { kind: "checksum", what: "has an unreadable checksum" };
    if (!sound?.contents || sound.contents.size === stats.size || mayHaveChanged(index, sound))
      return undefined;
    return { kind: "content", what: `has ${stats.size} bytes instead of ${sound.contents.size}` };
  } catch (error) {
    return unreadable(error);
  }
}

export const unreadable = (error: unknown): Damage => ({
  kind: "content",
  what: `cannot be read (${errnoOf(error)})`,
});

/** Damage that shows from outside, or that the last check found. Needs no lock. */
export function knownDamage(index: string): IbackupError | undefined {
  const checksum = readChecksum(index);
  const damage = evidentDamage(index, checksum);
  // A writer changes the checksum before it touches the index.
  if (damage)
    return isDeepStrictEqual(checksum, readChecksum(index)) ? damageError(index, damage) : undefined;
  if (!existsSync(notePath(index))) return undefined;
  const noted = readChecked<Damage>(notePath(index));
  return damageError(index, typeof noted === "object" ? noted : CORRUPT);
}

/** Remembers what a check found, if the store can be written. */
export function noteDamage(index: string, damage: Damage | undefined): void {
  try {
    if (damage) writeChecked(notePath(index), damage);
    else rmSync(notePath(index), { force: true });
  } catch {}
}

export const CORRUPT: Damage = { kind: "content", what: "is damaged" };

const WITHOUT_A_COPY: Record<Damage["kind"], string> = {
  lost: "`ibackup messages index --all-snapshots` begins a new one, without the messages that only it had",
  checksum: "`ibackup messages index` gives it a new checksum as it is",
  content:
    "move it away, as it may hold messages that no backup has, and run `ibackup messages index --all-snapshots`",
};

export function damageError(index: string, { kind, what }: Damage, cause?: unknown): IbackupError {
  return new IbackupError("MALFORMED_DATA", `The message index ${index} ${what}.`, {
    hint: `\`ibackup verify --all --repair --from DIR\` mends it from a copy of the store; without one, ${WITHOUT_A_COPY[kind]}.`,
    cause,
  });
}

export const inFull = ({ message, hint }: IbackupError): string => (hint ? `${message} ${hint}` : message);
