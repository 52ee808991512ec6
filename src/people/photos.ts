import { Schema } from "../backup/sqlite-schema.js";
import type { Database } from "../core/sqlite.js";
import { asPhoto, type ContactPhoto } from "./contact.js";

/** Where a backup has them. */
export const CONTACT_PHOTOS = {
  domain: "HomeDomain",
  path: "Library/AddressBook/AddressBookImages.sqlitedb",
};

/** The picture of the first of these cards that has one. */
export type Photos = (cardIds: readonly number[]) => Promise<ContactPhoto | undefined>;

/** Reads an AddressBookImages.sqlitedb when the first picture is asked for. Damage costs the pictures behind it. */
export function photosIn(open: () => Promise<Database>, onDamage?: (error: unknown) => void): Photos {
  const byCard = new Map<number, ContactPhoto>();
  let read: Promise<void> | undefined;
  return async (cardIds) => {
    read ??= open()
      .then((database) => readInto(byCard, database))
      .catch((error: unknown) => onDamage?.(error));
    await read;
    return cardIds.map((id) => byCard.get(id)).find(Boolean);
  };
}

/** Format 0 is the square that the phone shows. The full picture is not cropped, so it comes last. */
function readInto(byCard: Map<number, ContactPhoto>, database: Database): void {
  try {
    const schema = new Schema(database);
    for (const table of ["ABThumbnailImage", "ABFullSizeImage"].filter((name) => schema.has(name))) {
      const { integer, blob } = schema.columns(table, "i");
      const rows = database.prepare<[], [number, number]>(
        `SELECT rowid, ${integer("record_id")} FROM ${table} i ORDER BY ${integer("format")} IS NOT 0, rowid`,
      );
      const data = database.prepare<[number], Buffer | null>(
        `SELECT ${blob("data")} FROM ${table} i WHERE rowid = ?`,
      );
      for (const [row, card] of rows.raw().all()) {
        const bytes = byCard.has(card) ? undefined : data.pluck().get(row);
        const photo = bytes && asPhoto(bytes);
        if (photo) byCard.set(card, photo);
      }
    }
  } finally {
    database.close();
  }
}
