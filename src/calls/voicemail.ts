import type { Entry } from "../backup/entry.js";
import { select } from "../backup/file-filter.js";
import { backupProblem, type ReadReport } from "../backup/problems.js";
import { IbackupError } from "../core/errors.js";
import { formatCount } from "../core/units.js";
import type { Contact } from "../people/contact.js";
import { identify, legible } from "../people/parties.js";
import { unarchive } from "../plist/keyed-archive.js";
import { parsePlist } from "../plist/parse.js";
import { asDict, asString } from "../plist/values.js";
import type { Reading, Tables } from "../store/reading.js";
import { appleMoment, lengthOf, uniqueIds, unixMoment } from "./call.js";

export interface Voicemail {
  /** Made of the time and the address. */
  id: string;
  /** ISO 8601 in UTC. */
  receivedAt: string | null;
  durationSeconds: number;
  /** Null if the number was withheld. */
  address: string | null;
  name: string | null;
  heard: boolean;
  /** When it was moved to Deleted Messages. */
  deletedAt: string | null;
  transcript: string | null;
  /** False if the phone never fetched the recording from the carrier. */
  hasAudio: boolean;
}

export interface VoicemailList extends ReadReport {
  /** Newest first. */
  voicemails: Voicemail[];
}

/** @internal */
export interface StoredVoicemail {
  voicemail: Voicemail;
  rowid: number;
  audio: Entry | undefined;
}

type Row = Record<"sender" | "callback", string | null> &
  Record<"date" | "duration" | "trashed" | "flags", number | null> & { rowid: number };

const BLANK_ROW = { sender: null, callback: null, date: null, duration: null, trashed: null, flags: null };

const inFolder = (name: string) => ({ domain: "HomeDomain", path: `Library/Voicemail/${name}` });
const HEARD = 1;

/** @internal */
export async function readVoicemails(
  reading: Reading,
  contacts?: readonly Contact[],
): Promise<VoicemailList> {
  const stored = await storedVoicemails(reading, contacts);
  return { voicemails: stored.map(({ voicemail }) => voicemail).reverse(), ...reading.report };
}

/** @internal Oldest first. */
export async function storedVoicemails(
  reading: Reading,
  contacts?: readonly Contact[],
): Promise<StoredVoicemail[]> {
  const listed = await reading.database(inFolder("voicemail.db"), readRows);
  const rows = [...(listed ?? []), ...unlisted(reading, listed ?? [])];
  if (!listed && rows.length === 0) {
    throw reading.isMessagesOnly
      ? reading.nothing(
          "This is a messages-only copy, which keeps no voicemail.",
          "`ibackup pull --only all` makes a backup.",
        )
      : reading.nothing(
          "The backup has no voicemail (it has no Library/Voicemail/voicemail.db).",
          "Only Visual Voicemail is kept on the phone; any other stays with the carrier.",
        );
  }
  const callerIn = ({ sender, callback }: Row) => ({ address: legible(sender) || legible(callback) });
  const whoIs = await identify(rows.map(callerIn), reading, contacts);
  const unique = uniqueIds();
  const stored: StoredVoicemail[] = [];
  for (const row of rows.sort((a, b) => (a.date ?? 0) - (b.date ?? 0))) {
    const caller = callerIn(row).address ? whoIs(callerIn(row)) : undefined;
    // Unlike every other date of the phone's, this one counts from 1970.
    const receivedAt = unixMoment(row.date);
    const audio = reading.find(inFolder(`${row.rowid}.amr`));
    const voicemail = {
      id: unique(`${receivedAt ?? "undated"}/${caller?.address ?? ""}`),
      receivedAt,
      durationSeconds: lengthOf(row.duration),
      address: caller?.address ?? null,
      name: caller?.name ?? null,
      heard: ((row.flags ?? 0) & HEARD) !== 0,
      deletedAt: appleMoment(row.trashed),
      transcript: await transcriptOf(reading, row.rowid),
      hasAudio: audio !== undefined,
    };
    stored.push({ voicemail, rowid: row.rowid, audio });
  }
  return stored;
}

function readRows({ schema, rows }: Tables): Row[] {
  if (!schema.has("voicemail")) throw new IbackupError("MALFORMED_DATA", "it has no table of voicemail");
  return rows<Omit<Row, "rowid">>("voicemail", ({ text, real, integer }) => ({
    sender: text("sender"),
    callback: text("callback_num"),
    date: real("date"),
    duration: real("duration"),
    trashed: real("trashed_date"),
    flags: integer("flags"),
  }));
}

/** A recording can outlast its row, or the whole database. */
function unlisted(reading: Reading, listed: readonly Row[]): Row[] {
  const { domain, path: glob } = inFolder("*.amr");
  const known = new Set(listed.map(({ rowid }) => rowid));
  const rowids = [...reading.backup.reader.entries(() => {}, select({ domain, glob }))]
    .map(({ path }) => Number(/\/(\d+)\.amr$/.exec(path)?.[1]))
    .filter((rowid) => !known.has(rowid) && reading.find(inFolder(`${rowid}.amr`)));
  if (rowids.length > 0) {
    const message = `${formatCount(rowids.length, "recording is", "recordings are")} not in the phone's list of voicemail, so the date and the caller are not known.`;
    reading.report.warnings.push(backupProblem("absent", message));
  }
  return rowids.sort((a, b) => a - b).map((rowid) => ({ ...BLANK_ROW, rowid }));
}

/** A keyed archive, or a plain property list. */
async function transcriptOf(reading: Reading, rowid: number): Promise<string | null> {
  const entry = reading.find(inFolder(`${rowid}.transcript`));
  const { bytes } = entry ? await reading.content(entry) : {};
  if (!entry || !bytes?.length) return null;
  try {
    const plist = parsePlist(bytes);
    const top = asDict(plist)?.$objects ? unarchive(plist) : asDict(plist);
    return asString((asDict(top?.root) ?? top)?.transcriptionString)?.trim() || null;
  } catch (error) {
    reading.damaged(entry, error);
    return null;
  }
}
