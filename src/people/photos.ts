import { Schema } from "../backup/sqlite-schema.js";
import { IbackupError } from "../core/errors.js";
import type { Database } from "../core/sqlite.js";
import { asPhoto, type ContactPhoto } from "./contact.js";

/** Where a backup has them. */
export const CONTACT_PHOTOS = {
  domain: "HomeDomain",
  path: "Library/AddressBook/AddressBookImages.sqlitedb",
};

/** The picture of the first of these cards that has one. */
export type Photos = (cardIds: readonly number[]) => Promise<ContactPhoto | undefined>;

/** Undefined for a card that has only pictures of no known kind. */
type ByCard = Map<number, ContactPhoto | undefined>;

/** Reads an AddressBookImages.sqlitedb when the first picture is asked for. Damage costs the pictures behind it. */
export function photosIn(open: () => Promise<Database>, onDamage?: (error: unknown) => void): Photos {
  const byCard: ByCard = new Map();
  let read: Promise<void> | undefined;
  return async (cardIds) => {
    read ??= open()
      .then((database) => readInto(byCard, database))
      .catch((error: unknown) => onDamage?.(error));
    await read;
    const photo = cardIds.map((id) => byCard.get(id)).find(Boolean);
    const lost = photo ? undefined : cardIds.find((id) => byCard.has(id));
    if (lost !== undefined)
      onDamage?.(new IbackupError("MALFORMED_DATA", `the photo on card ${lost} is of no known kind`));
    return photo;
  };
}

/** Format 0 is the square that the phone shows. The full picture is not cropped, so it comes last. */
function readInto(byCard: ByCard, database: Database): void {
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
        const bytes = byCard.get(card) ? undefined : data.pluck().get(row);
        if (bytes?.length) byCard.set(card, asPhoto(bytes));
      }
    }
  } finally {
    database.close();
  }
}
