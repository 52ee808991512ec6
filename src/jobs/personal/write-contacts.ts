import { statSync } from "node:fs";
import type { Writable } from "node:stream";
import { outputOutside } from "../../backup/output.js";
import { backupProblem, type ReadReport } from "../../backup/problems.js";
import { IbackupError } from "../../core/errors.js";
import { ifPresent } from "../../core/files.js";
import { writeSingleFile } from "../../messages/export/output/single-file.js";
import { type Sink, streamSink } from "../../messages/export/output/sink.js";
import { ADDRESS_BOOK } from "../../people/address-book.js";
import { readCards } from "../../people/cards.js";
import { photosInBackup } from "../../people/find-books.js";
import { CONTACT_PHOTOS } from "../../people/photos.js";
import { toVcard } from "../../people/vcard-writer.js";
import type { Reading } from "../../store/reading.js";

export interface ContactsExport extends ReadReport {
  /** Null for a stream. */
  path: string | null;
  contacts: number;
  photos: number;
}

/** @internal */
export async function writeContacts(reading: Reading, out: string | Writable): Promise<ContactsExport> {
  const path = typeof out === "string" ? outputOutside(reading.backup.path, out) : null;
  if (path && ifPresent(() => statSync(path))?.isDirectory())
    throw new IbackupError("INVALID_ARGUMENT", `${path} is a folder.`, {
      hint: "Name a file, like contacts.vcf.",
    });
  const cards = await reading.database(ADDRESS_BOOK, readCards);
  if (!cards) {
    throw reading.nothing(
      `The backup has no contacts (it has no ${ADDRESS_BOOK.path}).`,
      "Try another backup.",
    );
  }
  if (cards.length === 0) {
    const message =
      "The address book is empty. Contacts that an account such as iCloud keeps may not be in a backup.";
    reading.report.warnings.push(backupProblem("absent", message));
  }
  await reading.check(CONTACT_PHOTOS);
  const photoOf = photosInBackup(reading.backup, (error) => reading.damaged(CONTACT_PHOTOS, error));
  let photos = 0;
  const fill = async (sink: Sink): Promise<void> => {
    for (const card of cards) {
      const photo = await photoOf?.(card.pictured);
      if (photo) photos++;
      await sink.write(toVcard(card, photo));
    }
  };
  await (path === null ? fill(streamSink(out as Writable)) : writeSingleFile(path, fill));
  return { path, contacts: cards.length, photos, ...reading.report };
}
