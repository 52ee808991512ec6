// Contacts, calls and voicemail as the library gives them.
import type { Writable } from "node:stream";
import type { Backup } from "../../backup/backup.js";
import { Unlocker } from "../../backup/keys/unlocker.js";
import type { VoicemailExport, VoicemailExportSettings } from "../../calls/export-voicemail.js";
import type { CallList } from "../../calls/read-calls.js";
import type { VoicemailList } from "../../calls/voicemail.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { OpenMessagesOptions } from "../../messages/open/options.js";
import { locateContacts } from "../../people/find-books.js";
import { chosenStore } from "../../store/layout.js";
import { resolveWholeFirst } from "../../store/reading.js";
import { resolveBackup } from "../../store/resolve.js";
import { readWithNames, type UseReading } from "./with-names.js";
import type { ContactsExport } from "./write-contacts.js";

export type CallOptions = Pick<
  OpenMessagesOptions,
  "dir" | "snapshot" | "password" | "otherPasswords" | "contacts"
>;

export interface ExportContactsOptions extends Pick<CallOptions, "dir" | "snapshot" | "password"> {
  /** A file, which is replaced only if an export wrote it; or a stream, which is left open. */
  out: string | Writable;
}

export interface ExportVoicemailsOptions extends CallOptions, VoicemailExportSettings {}

/** Writes every contact as vCard 3.0. The backup is an open one, or named as for `openMessages`. */
export async function exportContacts(
  from: string | Backup,
  options: ExportContactsOptions,
): Promise<ContactsExport> {
  const { writeContacts } = await import("./write-contacts.js");
  return read(from, options, (reading) => writeContacts(reading, options.out), resolveBackup);
}

/** The calls of the Phone app, FaceTime and WhatsApp. If a backup lacks Apple's, `warnings` says why. */
export async function listCalls(from: string | Backup, options: CallOptions = {}): Promise<CallList> {
  return read(from, options, (await import("../../calls/read-calls.js")).readCalls);
}

export async function listVoicemails(
  from: string | Backup,
  options: CallOptions = {},
): Promise<VoicemailList> {
  return read(from, options, (await import("../../calls/voicemail.js")).readVoicemails);
}

/** Writes each voicemail as audio that plays anywhere, named by date and caller, beside its transcript. */
export async function exportVoicemails(
  from: string | Backup,
  options: ExportVoicemailsOptions,
): Promise<VoicemailExport> {
  const { writeVoicemails } = await import("../../calls/export-voicemail.js");
  return read(from, options, (reading, contacts) => writeVoicemails(reading, options, contacts));
}

async function read<T>(
  from: string | Backup,
  { dir, snapshot, password, otherPasswords, contacts }: CallOptions,
  use: UseReading<T>,
  resolve = resolveWholeFirst,
): Promise<T> {
  const [name, open] =
    typeof from === "string" ? [from] : [from.path, snapshot === undefined ? from : undefined];
  try {
    const store = chosenStore(dir);
    const backup = resolve(name, { store, snapshot, copiesToo: true });
    const book = contacts === undefined ? undefined : locateContacts(contacts, store).path;
    return await readWithNames(
      { ...backup, open },
      book,
      new Unlocker(password, { known: otherPasswords }),
      use,
    );
  } catch (error) {
    throw toIbackupError(error, name);
  }
}
