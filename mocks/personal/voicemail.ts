import { openDatabase } from "../../src/core/sqlite.js";
import { buildBinaryPlist } from "../../src/plist/build.js";
import { appleSeconds } from "./sms-builder.js";
import type { PersonalFile } from "./thread.js";
import { serializeAsWal } from "./wal-image.js";

export interface NewVoicemail {
  at: Date;
  sender: string | null;
  /** Whole seconds. */
  duration: number;
  heard?: boolean;
  deletedAt?: Date;
  transcript?: string;
  /** The phone has not fetched the recording. */
  isRemote?: boolean;
}

/** Half a second of a fading note in AMR at 4.75 kbit/s: `sox -n -r 8000 -C 0 note.amr-nb synth 0.5 sine 494 fade 0.02 0.5 0.4 vol 0.5`. */
const NOTE = Buffer.from(
  "BICnMJ/rbfSyoWIqpAQOPSp7W8HkcHOHBXgEjT0pp2vTlc0itQ4sBA49Kmu7V0R7xRACkASNPSam2xsVTsAnePAEDj0qp3ujpCQi" +
    "rExiBI09JqdrmVUOqJFpGAQOPSpnu6e0H4RFBD4EjT0mqmuaRSjmD6FqBA4vKqZr01RiTIK7EgSNPSanq5llTMCgfQYEDj0qlmt3" +
    "VCHikQDyBI09JqtrnySQmJGoYAQOLyqma1N0AiiAvgYEjT0mp3tZZUrtAT8OBA49Kqdr0pRESNcDOgSNPSana5mFSMmP0MYEDj0q" +
    "lmvTVGHsiJ8GBI09JqdL3VUugBroCAQOPSqra9SEZCRVBiIEjT0mpmuadK7dzwTWBA49KqZrUURkJEK7kASNPSama5p1CriF/wIE" +
    "DggqlmvBdAeQUQBqBI0IJqQrrrS2NXB+sA==",
  "base64",
);

const FLAGS = { heard: 1, always: 66, deleted: 8 } as const;

/** voicemail.db as iOS 15 has it, with the recordings and transcripts beside it. */
export function voicemailFiles(voicemails: readonly NewVoicemail[]): PersonalFile[] {
  const database = openDatabase(":memory:");
  database.exec(`CREATE TABLE voicemail (
    ROWID INTEGER PRIMARY KEY AUTOINCREMENT, remote_uid INTEGER, date INTEGER, token TEXT, sender TEXT,
    callback_num TEXT, duration INTEGER, expiration INTEGER, trashed_date INTEGER, flags INTEGER, receiver TEXT, label TEXT)`);
  const add = database.prepare(
    "INSERT INTO voicemail (date, sender, duration, trashed_date, flags) VALUES (?, ?, ?, ?, ?)",
  );
  const files = new Map<string, Buffer>();
  for (const { at, sender, duration, heard, deletedAt, transcript, isRemote } of voicemails) {
    const flags = FLAGS.always + (heard ? FLAGS.heard : 0) + (deletedAt ? FLAGS.deleted : 0);
    const row = add.run(
      at.getTime() / 1000,
      sender,
      duration,
      deletedAt ? appleSeconds(deletedAt) : 0,
      flags,
    ).lastInsertRowid;
    if (!isRemote)
      files.set(`${row}.amr`, Buffer.concat([Buffer.from("#!AMR\n"), ...Array(duration * 2).fill(NOTE)]));
    if (transcript) files.set(`${row}.transcript`, archived(transcript));
  }
  files.set("voicemail.db", serializeAsWal(database));
  return [...files].map(([name, data]) => ({
    domain: "HomeDomain",
    path: `Library/Voicemail/${name}`,
    data,
  }));
}

function archived(transcript: string): Buffer {
  return buildBinaryPlist({
    $version: 100_000,
    $archiver: "NSKeyedArchiver",
    $top: { root: { UID: 1 } },
    $objects: [
      "$null",
      { transcriptionString: { UID: 2 }, confidence: 0.9, $class: { UID: 3 } },
      transcript,
      { $classname: "VMVoicemailTranscript", $classes: ["VMVoicemailTranscript", "NSObject"] },
    ],
  });
}
