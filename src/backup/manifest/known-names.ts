import type { PlistDict } from "../../plist/values.js";
import { type Entry, type FileName, fileIdOf } from "../entry.js";
import type { Selection } from "../file-filter.js";
import { BLOCK_BYTES, hasBarePages } from "../keys/cipher.js";
import type { Payloads } from "../payloads.js";
import { backupProblem, type ProblemListener } from "../problems.js";
import { isPayload } from "../shape.js";
import { walk } from "../stored-file.js";
import type { Manifest } from "./manifest.js";

const FILES_TO_SAMPLE = 200;

const WELL_KNOWN: readonly FileName[] = Object.entries({
  HomeDomain: [
    "Library/SMS/sms.db",
    "Library/AddressBook/AddressBook.sqlitedb",
    "Library/AddressBook/AddressBookImages.sqlitedb",
    "Library/CallHistoryDB/CallHistory.storedata",
    "Library/Calendar/Calendar.sqlitedb",
    "Library/Notes/notes.sqlite",
    "Library/Safari/History.db",
    "Library/Voicemail/voicemail.db",
  ],
  CameraRollDomain: ["Media/PhotoData/Photos.sqlite"],
  "AppDomainGroup-group.com.apple.notes": ["NoteStore.sqlite"],
  "AppDomainGroup-group.net.whatsapp.WhatsApp.shared": [
    "ChatStorage.sqlite",
    "ContactsV2.sqlite",
    "LID.sqlite",
  ],
}).flatMap(([domain, paths]) =>
  paths.flatMap((path) => [path, `${path}-wal`]).map((path) => ({ domain, path })),
);

/** Stands in for the manifest that a plain backup never got: a file's id follows from its name. */
export class KnownNames implements Manifest {
  readonly name = "Manifest.db";
  readonly #payloads: Payloads;

  constructor(payloads: Payloads) {
    this.#payloads = payloads;
  }

  *entries({ matches, exactNames }: Selection, onProblem: ProblemListener): Generator<Entry> {
    const found = new Map<string, Entry>();
    let lacksSome = exactNames.length === 0;
    for (const name of [...exactNames, ...WELL_KNOWN]) {
      const entry = matches(name.domain, name.path) && this.findById(fileIdOf(name.domain, name.path), name);
      if (entry) found.set(entry.id, entry);
      else lacksSome ||= exactNames.includes(name);
    }
    yield* found.values();
    const message =
      "Without a manifest, only well-known files and those named by domain and whole path can be found.";
    if (lacksSome) onProblem(backupProblem("bad-manifest", message));
  }

  findById(id: string, name?: FileName): Entry | undefined {
    const stored = this.#payloads.find({ id });
    if (!stored || !name) return undefined;
    return {
      domain: name.domain,
      path: name.path,
      id,
      type: "file",
      size: stored.stats.size,
      modifiedAt: null,
      linkTarget: undefined,
      digest: undefined,
      wrappedKey: undefined,
      garbled: false,
    };
  }

  check(): void {}

  close(): void {}
}

/** Manifest.plist comes last, so the lengths may have to tell: ciphertext is whole blocks, and seldom whole pages. */
export function hasPlainPayloads(folder: string, plist: PlistDict | undefined): boolean {
  if (plist?.IsEncrypted === true) return false;
  let sampled = 0;
  let plain = 0;
  for (const { name, stats } of walk(folder, { staged: true, onUnreadable: () => {} })) {
    if (!isPayload(name) || stats.size === 0) continue;
    if (stats.size % BLOCK_BYTES !== 0 || hasBarePages(stats.size)) plain++;
    if (++sampled === FILES_TO_SAMPLE) break;
  }
  return plain > sampled / 2;
}
