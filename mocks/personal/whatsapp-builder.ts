import { openDatabase } from "../../src/core/sqlite.js";
import { APPLE_EPOCH_MS } from "../../src/plist/values.js";
import { serializeAsWal } from "./wal-image.js";

export const WHATSAPP_DOMAIN = "AppDomainGroup-group.net.whatsapp.WhatsApp.shared";
export const BUSINESS_DOMAIN = "AppDomainGroup-group.net.whatsapp.WhatsAppSMB.shared";

type Columns = Record<string, string | number | Buffer | null | undefined>;
type Field = [field: number, value: number | string | Buffer];

export const jidOf = (number: string): string => `${number.slice(1)}@s.whatsapp.net`;
export const OWNER_JID = jidOf("+12025550100");

function varint(value: number): Buffer {
  const bytes: number[] = [];
  for (let rest = value; rest > 0 || bytes.length === 0; rest = Math.floor(rest / 128))
    bytes.push((rest % 128) + (rest >= 128 ? 128 : 0));
  return Buffer.from(bytes);
}

export function protobuf(...fields: Field[]): Buffer {
  return Buffer.concat(
    fields.flatMap(([field, value]) =>
      typeof value === "number"
        ? [varint(field * 8), varint(value)]
        : [varint(field * 8 + 2), varint(Buffer.byteLength(value)), Buffer.from(value)],
    ),
  );
}

/** The media columns of a reply. */
export const quoting = (stanzaId: string, senderJid: string, text: string): Columns => ({
  ZMETADATA: protobuf([5, stanzaId], [6, senderJid], [19, protobuf([1, text])]),
});

/** Receipts with reactions. One without a sender is the owner's, and one without an emoji was taken back. */
export function reactions(...all: [senderJid: string | undefined, emoji: string, at: Date][]): Buffer {
  const fields = all.map(([sender, emoji, at], i): Field => {
    const id = `R${at.getTime()}${i}`;
    return sender === undefined
      ? [2, protobuf([1, id], [2, emoji], [3, at.getTime()])]
      : [1, protobuf([1, id], [2, sender], [3, emoji], [4, at.getTime()])];
  });
  return protobuf([7, protobuf(...fields)]);
}

/** Receipts with a poll. */
export function pollOf(
  question: string,
  options: string[],
  votes: [voterJid: string, ...chosen: number[]][],
): Buffer {
  const ballots = votes.map(
    ([voter, ...chosen]): Field => [5, protobuf(...chosen.map((i): Field => [1, i]), [4, voter])],
  );
  const choices = options.map((option): Field => [3, protobuf([1, option])]);
  return protobuf([8, protobuf([2, question], ...choices, ...ballots)]);
}

export interface WhatsAppChat {
  id: number;
  jid: string;
  /** The rows of a group's members, by their JIDs. */
  members: Map<string, number>;
}

export interface NewWhatsAppMessage {
  chat: WhatsAppChat;
  at: Date;
  /** A JID. Without it the message is the owner's. */
  from?: string | undefined;
  text?: string | undefined;
  type?: number;
  stanzaId?: string;
  media?: Columns;
  receipts?: Buffer;
  columns?: Columns;
}

/** Writes a ChatStorage.sqlite, with those tables and columns of WhatsApp 2.23 that hold conversations. */
export class WhatsAppBuilder {
  readonly #database = openDatabase(":memory:");
  #count = 0;

  constructor() {
    this.#database.exec(`
      CREATE TABLE ZWACHATSESSION (Z_PK INTEGER PRIMARY KEY, ZSESSIONTYPE INTEGER, ZCONTACTIDENTIFIER VARCHAR,
        ZCONTACTJID VARCHAR, ZPARTNERNAME VARCHAR);
      CREATE TABLE ZWAGROUPMEMBER (Z_PK INTEGER PRIMARY KEY, ZISACTIVE INTEGER, ZCHATSESSION INTEGER,
        ZCONTACTNAME VARCHAR, ZMEMBERJID VARCHAR);
      CREATE TABLE ZWAMESSAGE (Z_PK INTEGER PRIMARY KEY, ZFLAGS INTEGER, ZGROUPEVENTTYPE INTEGER, ZISFROMME INTEGER,
        ZMESSAGESTATUS INTEGER, ZMESSAGETYPE INTEGER, ZSORT INTEGER, ZSTARRED INTEGER, ZCHATSESSION INTEGER,
        ZGROUPMEMBER INTEGER, ZMEDIAITEM INTEGER, ZMESSAGEINFO INTEGER, ZMESSAGEDATE TIMESTAMP, ZFROMJID VARCHAR,
        ZSTANZAID VARCHAR, ZTEXT VARCHAR, ZTOJID VARCHAR);
      CREATE TABLE ZWAMEDIAITEM (Z_PK INTEGER PRIMARY KEY, ZFILESIZE INTEGER, ZLATITUDE FLOAT, ZLONGITUDE FLOAT,
        ZAUTHORNAME VARCHAR, ZMEDIALOCALPATH VARCHAR, ZTITLE VARCHAR, ZVCARDNAME VARCHAR, ZVCARDSTRING VARCHAR,
        ZXMPPTHUMBPATH VARCHAR, ZMETADATA BLOB);
      CREATE TABLE ZWAMESSAGEINFO (Z_PK INTEGER PRIMARY KEY, ZRECEIPTINFO BLOB);
      CREATE TABLE ZWAMESSAGEDATAITEM (Z_PK INTEGER PRIMARY KEY, ZMESSAGE INTEGER, ZMATCHEDTEXT VARCHAR,
        ZSUMMARY VARCHAR, ZTHUMBNAILPATH VARCHAR, ZTITLE VARCHAR);
      CREATE TABLE ZWAPROFILEPICTUREITEM (Z_PK INTEGER PRIMARY KEY, ZJID VARCHAR, ZPATH VARCHAR);
      CREATE TABLE ZWAPROFILEPUSHNAME (Z_PK INTEGER PRIMARY KEY, ZJID VARCHAR, ZPUSHNAME VARCHAR);
      CREATE INDEX ZWAMESSAGEDATAITEM_ZMESSAGE_INDEX ON ZWAMESSAGEDATAITEM (ZMESSAGE);
      CREATE INDEX Z_WAMessage_byStanzaIDIndex ON ZWAMESSAGE (ZSTANZAID)`);
  }

  /** Gives the row's Z_PK. */
  insert(table: string, columns: Columns): number {
    const names = Object.keys(columns);
    const sql = `INSERT INTO ${table} (${names.join()}) VALUES (${names.map(() => "?").join()})`;
    return Number(
      this.#database.prepare(sql).run(Object.values(columns).map((value) => value ?? null)).lastInsertRowid,
    );
  }

  addChat(jid: string, name?: string, members: readonly string[] = [], columns: Columns = {}): WhatsAppChat {
    const type = Number(jid.endsWith("@g.us"));
    const id = this.insert("ZWACHATSESSION", {
      ZCONTACTJID: jid,
      ZPARTNERNAME: name,
      ZSESSIONTYPE: type,
      ...columns,
    });
    const chat = { id, jid, members: new Map<string, number>() };
    for (const member of members) this.#addMember(chat, member, 1);
    return chat;
  }

  /** Gives the stanza id. Someone who writes in a group without being in it becomes a former member. */
  addMessage({
    chat,
    at,
    from,
    text,
    type = 0,
    media,
    receipts,
    columns,
    ...more
  }: NewWhatsAppMessage): string {
    const number = ++this.#count;
    const stanzaId = more.stanzaId ?? `3A${at.getTime().toString(16).toUpperCase().padStart(18, "0")}`;
    const isInGroup = from !== undefined && from !== chat.jid;
    const isSystem = type === 6 || type === 10;
    this.insert("ZWAMESSAGE", {
      ZCHATSESSION: chat.id,
      ZSTANZAID: stanzaId,
      ZISFROMME: Number(from === undefined),
      ZMESSAGEDATE: (at.getTime() - APPLE_EPOCH_MS) / 1000,
      ZSORT: number,
      ZMESSAGETYPE: type,
      ZGROUPEVENTTYPE: from === undefined ? 0 : 2,
      ZMESSAGESTATUS: 8,
      ZTEXT: text,
      ZFROMJID: from && chat.jid,
      ZTOJID: from === undefined ? chat.jid : isSystem ? OWNER_JID : null,
      ZGROUPMEMBER: isInGroup ? (chat.members.get(from) ?? this.#addMember(chat, from, 0)) : null,
      ZMEDIAITEM: media && this.insert("ZWAMEDIAITEM", media),
      ZMESSAGEINFO: receipts && this.insert("ZWAMESSAGEINFO", { ZRECEIPTINFO: receipts }),
      ...columns,
    });
    return stanzaId;
  }

  /** Closes the builder. */
  toBuffer(): Buffer {
    return serializeAsWal(this.#database);
  }

  #addMember(chat: WhatsAppChat, jid: string, isActive: number): number {
    const id = this.insert("ZWAGROUPMEMBER", { ZCHATSESSION: chat.id, ZMEMBERJID: jid, ZISACTIVE: isActive });
    chat.members.set(jid, id);
    return id;
  }
}

/** A LID.sqlite. Later pairs are newer. */
export function buildLids(pairs: readonly [lid: string, number: string][]): Buffer {
  const database = openDatabase(":memory:");
  database.exec(
    "CREATE TABLE ZWAZACCOUNT (Z_PK INTEGER PRIMARY KEY, ZCREATEDAT TIMESTAMP, ZIDENTIFIER VARCHAR, ZPHONENUMBER VARCHAR)",
  );
  const add = database.prepare("INSERT INTO ZWAZACCOUNT VALUES (NULL, ?, ?, ?)");
  for (const [i, [lid, number]] of pairs.entries()) add.run(770_000_000 + i, lid, number.slice(1));
  return serializeAsWal(database);
}
