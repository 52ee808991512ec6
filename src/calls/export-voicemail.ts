import { join } from "node:path";
import { outputOutside } from "../backup/output.js";
import { backupProblem, type ReadReport } from "../backup/problems.js";
import { Converter, Unconvertible } from "../convert/converter.js";
import { throwIfCancelled } from "../core/errors.js";
import { UniqueFileNames } from "../core/file-names.js";
import { TimeZone } from "../core/time/time-zone.js";
import { formatCount } from "../core/units.js";
import { ExportFolder } from "../messages/export/output/folder.js";
import type { Contact } from "../people/contact.js";
import type { Reading } from "../store/reading.js";
import { type StoredVoicemail, storedVoicemails, type Voicemail } from "./voicemail.js";

export interface VoicemailExportSettings {
  /** A folder. Only what an earlier export wrote there is replaced. */
  out: string;
  /** The zone of the times in the files' names. The default is this computer's. */
  timeZone?: string | undefined;
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: { voicemails: number; total: number }) => void) | undefined;
}

/** Each path is absolute, or null if there is no such file. */
export interface ExportedVoicemail extends Voicemail {
  audioPath: string | null;
  originalPath: string | null;
  transcriptPath: string | null;
}

export interface VoicemailExport extends ReadReport {
  path: string;
  /** Newest first. */
  voicemails: ExportedVoicemail[];
}

/** What plays as it is, by how it begins. */
const PLAYABLE = [
  [/^.{4}ftyp/s, ".m4a"],
  [/^RIFF.{4}WAVE/s, ".wav"],
  [/^ID3/, ".mp3"],
] as const;
const LONGEST_CALLER = 48;

/** @internal */
export async function writeVoicemails(
  reading: Reading,
  { out, timeZone, signal, onProgress }: VoicemailExportSettings,
  contacts?: readonly Contact[],
): Promise<VoicemailExport> {
  const zone = new TimeZone(timeZone);
  const folder = new ExportFolder(outputOutside(reading.backup.path, out));
  const stored = await storedVoicemails(reading, contacts);
  const names = new UniqueFileNames();
  const converter = new Converter({ signal });
  const voicemails: ExportedVoicemail[] = [];
  try {
    for (const each of stored) {
      throwIfCancelled(signal);
      const stem = names.claim(`${titleOf(each, zone)}.amr`).slice(0, -".amr".length);
      voicemails.push(await writeOne(each, stem, reading, folder, converter));
      onProgress?.({ voicemails: voicemails.length, total: stored.length });
    }
  } finally {
    await converter.close();
  }
  const unfetched = voicemails.filter(({ hasAudio }) => !hasAudio).length;
  if (unfetched > 0) {
    const message = `${formatCount(unfetched, "voicemail has", "voicemails have")} no recording in the backup. Play each on the phone, which fetches it from the carrier, and back up again.`;
    reading.report.warnings.push(backupProblem("absent", message));
  }
  return { path: folder.root, voicemails: voicemails.reverse(), ...reading.report };
}

/** "2026-03-01 18.05.09 Mum". */
function titleOf(
  { voicemail: { receivedAt, name, address }, rowid }: StoredVoicemail,
  zone: TimeZone,
): string {
  const when = receivedAt ? zone.format(receivedAt).replaceAll(":", ".") : `Undated ${rowid}`;
  return `${when} ${[...(name ?? address ?? "Unknown caller")].slice(0, LONGEST_CALLER).join("")}`;
}

async function writeOne(
  { voicemail, audio }: StoredVoicemail,
  stem: string,
  reading: Reading,
  folder: ExportFolder,
  converter: Converter,
): Promise<ExportedVoicemail> {
  const { receivedAt, transcript } = voicemail;
  const { bytes, isWhole } = audio ? await reading.content(audio) : {};
  const save = async (path: string, content: string | Buffer, mayReplace = isWhole): Promise<string> => {
    // What is left of a damaged recording must not replace an earlier export's whole one.
    if (mayReplace || folder.check(path) === undefined)
      await folder.save(path, content, receivedAt ? new Date(receivedAt) : undefined);
    return join(folder.root, path);
  };
  const transcriptPath = transcript && (await save(`${stem}.txt`, `${transcript}\n`, true));
  if (audio && bytes?.length === 0 && isWhole) reading.complain(audio, "it is empty");
  if (!audio || !bytes?.length) return { ...voicemail, audioPath: null, originalPath: null, transcriptPath };

  const originalPath = await save(`originals/${stem}.amr`, bytes);
  const copy = await playable(bytes, converter).catch((error: unknown) => {
    if (!(error instanceof Unconvertible)) throw error;
    reading.complain(audio, `${error.message}; it is kept as ${originalPath}`);
  });
  const audioPath = copy ? await save(stem + copy.extension, copy.data) : null;
  return { ...voicemail, audioPath, originalPath, transcriptPath };
}

async function playable(data: Buffer, converter: Converter): Promise<{ data: Buffer; extension: string }> {
  const copy = await converter.copyOf(data, "sound");
  const extension = PLAYABLE.find(([start]) => start.test(data.toString("latin1", 0, 12)))?.[1];
  if (copy) return copy;
  if (extension) return { data, extension };
  throw new Unconvertible("it is no recording of a known kind");
}
