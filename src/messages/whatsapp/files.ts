import { unlessDamaged } from "../../backup/sqlite-damage.js";
import type { Schema } from "../../backup/sqlite-schema.js";
import { addTo } from "../../core/grouping.js";
import type { Database } from "../../core/sqlite.js";
import type { WhatsAppNames } from "../../people/whatsapp.js";
import { type Prefix, prefixOf } from "../model/accounts.js";
import type { Place } from "../model/app.js";
import { LIVE_SUFFIX } from "../model/files.js";
import type { Attachment, MissingReason } from "../model/index.js";
import { type FoundFile, fileOfBytes, type PhotoSubject } from "../model/source.js";
import { attachmentsOf, contactsOf } from "./attachments.js";
import { pathInside } from "./paths.js";
import { messageSql, type Row, rowReader } from "./tables.js";

/** Finds one account's attachments and profile pictures, without a survey of its messages. */
export class WhatsAppFiles {
  readonly #database: Database;
  readonly #schema: Schema;
  readonly #names: WhatsAppNames;
  readonly #prefix: Prefix;
  readonly #place: Place;
  readonly #onDamage: () => void;
  readonly #select: Record<"byStanza" | "byId", (parameters: object) => Row[]>;
  #photos: Map<string, string[]> | undefined;

  constructor(
    database: Database,
    schema: Schema,
    names: WhatsAppNames,
    prefix: Prefix,
    place: Place,
    onDamage: () => void,
  ) {
    [this.#database, this.#schema, this.#names] = [database, schema, names];
    [this.#prefix, this.#place, this.#onDamage] = [prefix, place, onDamage];
    const { key } = messageSql(schema);
    const stanza = schema.columns("ZWAMESSAGE", "m").raw("ZSTANZAID");
    this.#select = {
      byStanza: rowReader(
        database,
        schema,
        `${stanza} IN (@stanza, CAST(@stanza AS BLOB)) AND ${key} = @key`,
      ),
      byId: rowReader(database, schema, `m.ROWID = @id AND @key IN (${key}, ${key} || '#' || m.ROWID)`),
    };
  }

  ownerOfAttachment(guid: string): string | undefined {
    const messageGuid = guid.slice(0, guid.lastIndexOf("/"));
    return this.#own(messageGuid, guid) && messageGuid;
  }

  file({ guid, messageGuid, storedPath }: Attachment): FoundFile | undefined {
    if (prefixOf(messageGuid) !== this.#prefix || guid.endsWith(LIVE_SUFFIX)) return undefined;
    const found = this.at(storedPath);
    if (found) return found;
    // Each phone keeps a file under a path of its own.
    const [own, card] = this.#own(messageGuid, guid) ?? [];
    if (card) return fileOfBytes(card);
    return own && own.storedPath !== storedPath ? this.at(own.storedPath) : undefined;
  }

  absence({ messageGuid, storedPath }: Attachment): MissingReason | undefined {
    const inside = prefixOf(messageGuid) === this.#prefix ? pathInside(storedPath ?? "") : undefined;
    return inside === undefined ? undefined : this.#place.absence?.(inside);
  }

  photo(of: PhotoSubject): FoundFile | undefined {
    const prefix = this.#prefix;
    if ("chatId" in of && prefixOf(of.chatId) !== prefix) return undefined;
    this.#photos ??= this.#readPhotos();
    const address = "chatId" in of ? of.chatId.slice(prefix.length) : of.address;
    for (const path of this.#photos.get(this.#names.addressOf(address)) ?? []) {
      const file = this.at(`${path}.jpg`, true) ?? this.at(`${path}.thumb`, true);
      if (file) return file;
    }
    return undefined;
  }

  /** This database's version of an attachment, with the content of a contact. */
  #own(messageGuid: string, guid: string): [Attachment, Buffer?] | undefined {
    if (!messageGuid.startsWith(this.#prefix)) return undefined;
    const key = messageGuid.slice(this.#prefix.length);
    const id = /#(\d+)$/.exec(key)?.[1];
    const row = this.#aroundDamage(() =>
      id === undefined
        ? this.#select.byStanza({ key, stanza: key.replace(/:[01]:-?\d+$/, "") })
        : this.#select.byId({ key, id: Number(id) }),
    )?.[0];
    if (!row) return undefined;
    const files = attachmentsOf(row, messageGuid).map((attachment): [Attachment] => [attachment]);
    return [...contactsOf(row, messageGuid), ...files].find(([attachment]) => attachment.guid === guid);
  }

  /** The paths without their extension, newest first. */
  #readPhotos(): Map<string, string[]> {
    const { text } = this.#schema.columns("ZWAPROFILEPICTUREITEM", "p");
    const sql = `SELECT ${text("ZJID")}, ${text("ZPATH")} FROM ZWAPROFILEPICTUREITEM p
      WHERE ${text("ZJID")} <> '' AND ${text("ZPATH")} GLOB 'Media/*' ORDER BY p.ROWID DESC`;
    const photos = new Map<string, string[]>();
    for (const [jid, path] of this.#aroundDamage(() =>
      this.#database.prepare<[], [string, string]>(sql).raw().all(),
    ) ?? [])
      addTo(photos, this.#names.addressOf(jid), path);
    return photos;
  }

  at(path: string | null, isGuess = false): FoundFile | undefined {
    const inside = path === null ? undefined : pathInside(path);
    return inside === undefined ? undefined : this.#place(inside, isGuess);
  }

  #aroundDamage<T>(read: () => T): T | undefined {
    return unlessDamaged(read, this.#onDamage);
  }
}
