// WhatsApp's tables, and the rows that the rest of this folder is given.
import { Schema } from "../../backup/sqlite-schema.js";
import { IbackupError } from "../../core/errors.js";
import type { Database } from "../../core/sqlite.js";
import { APPLE_EPOCH_MS } from "../../plist/values.js";

/** `ZMESSAGETYPE` */
export const TYPE = {
  text: 0,
  photo: 1,
  video: 2,
  audio: 3,
  contact: 4,
  place: 5,
  groupEvent: 6,
  link: 7,
  document: 8,
  notice: 10,
  gif: 11,
  awaited: 12,
  deleted: 14,
  sticker: 15,
  timer: 28,
  viewOncePhoto: 38,
  viewOnceVideo: 39,
  poll: 46,
  viewOnceVoice: 53,
  roundVideo: 54,
  call: 59,
  association: 66,
} as const;

const TABLES = [
  "ZWAMESSAGE",
  "ZWACHATSESSION",
  "ZWAGROUPMEMBER",
  "ZWAMEDIAITEM",
  "ZWAMESSAGEINFO",
  "ZWAMESSAGEDATAITEM",
  "ZWAPROFILEPICTUREITEM",
];
/** Just short of the year 4001, which stands for "never". */
const LAST_DATE = 6e10;

/** Adds, in memory, the tables that this version lacks. A database with none at all has no messages. */
export function prepareDatabase(database: Database): Schema {
  // Lets SQLite read what is left of a file that was cut short. The connection stays read-only.
  database.unsafeMode(true).pragma("writable_schema = ON");
  database.pragma("temp_store = MEMORY");
  const found = new Schema(database);
  if (!found.has("ZWAMESSAGE", "ZMESSAGEDATE") && database.prepare("SELECT 1 FROM sqlite_master").get()) {
    throw new IbackupError("MALFORMED_DATA", "WhatsApp's database has no table of messages.", {
      hint: "Name a backup, or a ChatStorage.sqlite.",
    });
  }
  for (const table of TABLES)
    if (!found.has(table)) database.exec(`CREATE TEMP TABLE ${table} (Z_PK INTEGER PRIMARY KEY)`);
  return new Schema(database);
}

/** SQL for what is worked out from a row `m` of ZWAMESSAGE. */
export function messageSql(schema: Schema): Record<"isFromMe" | "sent" | "key", string> {
  const { text, integer, raw } = schema.columns("ZWAMESSAGE", "m");
  const isFromMe = `(ifnull(${integer("ZISFROMME")}, 0) <> 0)`;
  const date = `CAST(${raw("ZMESSAGEDATE")} AS REAL)`;
  const stanza = `ifnull(${text("ZSTANZAID")}, '')`;
  return {
    isFromMe,
    sent: `iif(${date} > 0 AND ${date} < ${LAST_DATE},
      CAST(round(unixepoch(${date} + ${APPLE_EPOCH_MS / 1000}, 'unixepoch', 'subsec') * 1000) AS INTEGER), 0)`,
    // The guid less its prefix. The chat is no part of it, since its address can turn from a number to a LID.
    key: `${stanza} || ':' || ${isFromMe} || ':' || ifnull(${integer("ZMESSAGEDATE")}, 0) || iif(${stanza} = '', '#' || m.ROWID, '')`,
  };
}

/** A row of ZWAMESSAGE with those that it points at. */
export interface Row {
  id: number;
  type: number | null;
  /** Means something only on events and notices. */
  eventType: number | null;
  isFromMe: number;
  /** Unix milliseconds, or 0. */
  sent: number;
  text: string | null;
  fromJid: string | null;
  memberJid: string | null;
  status: number | null;
  flags: number | null;
  isStarred: number | null;
  receipts: Buffer | null;
  links: LinkRow[] | null;
  path: string | null;
  thumbnail: string | null;
  size: number | null;
  title: string | null;
  fileName: string | null;
  /** Names on contacts; a hash on other media. */
  cardNames: string | null;
  /** vCards on contacts; the MIME type on other media. */
  cards: string | null;
  latitude: number | null;
  longitude: number | null;
  metadata: Buffer | null;
}

export type LinkRow = [
  url: string | null,
  title: string | null,
  summary: string | null,
  picture: string | null,
];

/** Gives a function that reads the rows for which a condition on `m` holds. `alone` leaves the other tables unread. */
export function rowReader(
  database: Database,
  schema: Schema,
  condition: string,
  alone = false,
): (parameters: object) => Row[] {
  const m = schema.columns("ZWAMESSAGE", "m");
  const media = schema.columns("ZWAMEDIAITEM", "i");
  const link = schema.columns("ZWAMESSAGEDATAITEM", "d");
  const { isFromMe, sent } = messageSql(schema);
  const linkColumns = ["ZMATCHEDTEXT", "ZTITLE", "ZSUMMARY", "ZTHUMBNAILPATH"].map(link.text);
  const hexOf = (column: string): string => `nullif(hex(${column}), '')`;
  const columns: Record<keyof Row, string> = {
    id: "m.ROWID",
    type: m.integer("ZMESSAGETYPE"),
    eventType: m.integer("ZGROUPEVENTTYPE"),
    isFromMe,
    sent,
    text: m.text("ZTEXT"),
    fromJid: m.text("ZFROMJID"),
    memberJid: schema.columns("ZWAGROUPMEMBER", "g").text("ZMEMBERJID"),
    status: m.integer("ZMESSAGESTATUS"),
    flags: m.integer("ZFLAGS"),
    isStarred: m.integer("ZSTARRED"),
    receipts: hexOf(schema.columns("ZWAMESSAGEINFO", "r").raw("ZRECEIPTINFO")),
    links: `CASE WHEN ${alone ? 0 : m.integer("ZMESSAGETYPE")} = ${TYPE.link} THEN json((
      SELECT json_group_array(json_array(${linkColumns})) FROM ZWAMESSAGEDATAITEM d WHERE ${link.raw("ZMESSAGE")} = m.ROWID)) END`,
    path: media.text("ZMEDIALOCALPATH"),
    thumbnail: media.text("ZXMPPTHUMBPATH"),
    size: media.integer("ZFILESIZE"),
    title: media.text("ZTITLE"),
    fileName: media.text("ZAUTHORNAME"),
    cardNames: media.text("ZVCARDNAME"),
    cards: media.text("ZVCARDSTRING"),
    latitude: `CAST(${media.raw("ZLATITUDE")} AS REAL)`,
    longitude: `CAST(${media.raw("ZLONGITUDE")} AS REAL)`,
    metadata: hexOf(media.raw("ZMETADATA")),
  };
  const join = (table: string, alias: string, column: string): string =>
    `LEFT JOIN ${table} ${alias} ON ${alias}.ROWID = ${alone ? "NULL" : m.raw(column)}`;
  const read = jsonReader<Row>(
    database,
    columns,
    (
      object,
    ) => `SELECT json_group_array(${object}) FROM ZWAMESSAGE m ${join("ZWAMEDIAITEM", "i", "ZMEDIAITEM")}
      ${join("ZWAMESSAGEINFO", "r", "ZMESSAGEINFO")} ${join("ZWAGROUPMEMBER", "g", "ZGROUPMEMBER")} WHERE ${condition}`,
  );
  return (parameters) => {
    const rows = read(parameters);
    for (const row of rows) {
      row.receipts &&= Buffer.from(String(row.receipts), "hex");
      row.metadata &&= Buffer.from(String(row.metadata), "hex");
    }
    return rows;
  };
}

/** One JSON text crosses from SQLite several times faster than its values would. */
export function jsonReader<Found>(
  database: Database,
  columns: Record<keyof Found, string>,
  select: (object: string) => string,
): (parameters: object) => Found[] {
  const pairs = Object.entries(columns).map(([name, sql]) => `'${name}', ${sql}`);
  const statement = database.prepare<[object], string>(select(`json_object(${pairs})`)).pluck();
  return (parameters) => JSON.parse(statement.get(parameters) ?? "[]");
}
