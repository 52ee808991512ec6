import type { Statement } from "better-sqlite3";
import { runAroundDamage, type Step, unlessDamaged } from "../../backup/sqlite-damage.js";
import type { Schema } from "../../backup/sqlite-schema.js";
import { hasCode } from "../../core/errors.js";
import type { Database } from "../../core/sqlite.js";
import { BATCH_SIZE, momentsOf, type Selection } from "../model/source.js";
import { quotedId } from "./blobs.js";
import { FEEDS, type Roster } from "./roster.js";
import { jsonReader, messageSql, TYPE } from "./tables.js";
import type { Twin } from "./twins.js";

/** A row's place. One that was sent to a broadcast list is in several conversations under one key. */
export interface Filed {
  id: number;
  key: string;
  /** The number of its conversation. */
  chat: number;
  sent: number;
  sort: number;
  block: number;
  isOrphaned: number;
}

const LEFT_OUT = -1;
/** The index compares messages in blocks of 64 row ids. */
const BLOCK = "f.id >> 6";
const FILED: Record<keyof Filed, string> = {
  id: "f.id",
  key: "f.key",
  chat: "f.chat",
  sent: "f.sent",
  sort: "f.sort",
  block: BLOCK,
  isOrphaned: "f.is_orphaned",
};

/** Every message's conversation, time and key, in a table in memory. */
export class FiledRows {
  /** False if damaged pages were passed over. */
  isWhole = true;
  /** By a message's row, the row of its HD version, which is no message of its own. */
  readonly twins = new Map<number, number>();
  readonly #database: Database;
  readonly #schema: Schema;
  readonly #statements = new Map<string, Statement>();
  readonly #readers = new Map<string, (parameters: object) => Filed[]>();
  #hasReplies = false;

  constructor(database: Database, schema: Schema, roster: Roster, twins: readonly Twin[]) {
    this.#database = database;
    this.#schema = schema;
    database.exec(`
      CREATE TEMP TABLE session (id INTEGER PRIMARY KEY, jid TEXT, chat INT);
      CREATE INDEX temp.session_by_jid ON session (jid);
      CREATE TEMP TABLE filed (
        id INTEGER PRIMARY KEY, key TEXT, chat INT, sent INT, sort INT, is_orphaned INT, is_copy INT DEFAULT 0)`);
    const add = database.prepare("INSERT OR IGNORE INTO session VALUES (CAST(? AS INT), ?, ?)");
    for (const [chat, { sessions }] of roster.conversations.entries())
      for (const { id, jid } of sessions) add.run(id, jid, chat);
    for (const { id, jid } of roster.feeds) add.run(id, jid, LEFT_OUT);

    const { text, integer, raw } = schema.columns("ZWAMESSAGE", "m");
    const { isFromMe, sent, key } = messageSql(schema);
    const jid = `iif(${isFromMe}, ${text("ZTOJID")}, ${text("ZFROMJID")})`;
    const chat = `coalesce(s.chat, (SELECT chat FROM session WHERE jid = ${jid}),
      iif(${FEEDS.map((feed) => `${jid} GLOB '${feed}'`).join(" OR ")}, ${LEFT_OUT}, 0))`;
    this.#run(
      (inRange) => `INSERT OR IGNORE INTO filed
        SELECT m.ROWID, ${key}, ${chat}, ${sent}, ifnull(${integer("ZSORT")}, 0) % 1000000000000, s.id IS NULL, 0
        FROM ZWAMESSAGE m LEFT JOIN session s ON s.id = ${raw("ZCHATSESSION")}
        WHERE ${inRange("m")} AND ${chat} <> ${LEFT_OUT}
          AND NOT (${integer("ZMESSAGETYPE")} IS ${TYPE.association} AND ifnull(${text("ZTEXT")}, '') = '')`,
    );
    database.exec("CREATE INDEX temp.filed_by_key ON filed (key)");
    this.#aroundDamage(() => this.#takeOutTwins(twins));
    this.#settleRepeats();
  }

  totals(): { chat: number; count: number; first: number | null; last: number }[] {
    this.#sortBy("chat, sent, sort");
    return this.#all(
      "SELECT chat, count(*) AS count, min(nullif(sent, 0)) AS first, max(sent) AS last FROM filed GROUP BY chat",
    );
  }

  /** Each message once. Each page is a query of its own, so the connection is free in between. */
  *pages(chats: readonly number[] | undefined, selection: Selection): Generator<Filed[]> {
    const { newestFirst } = selection;
    const conditions = [
      chats?.length === 1 ? "f.chat = @chat" : chats && `+f.chat IN (${chats.join()})`,
      `NOT (f.is_copy AND EXISTS (SELECT 1 FROM filed o WHERE o.key = f.key AND o.id < f.id
        AND ${chats && chats.length !== 1 ? `+o.chat IN (${chats.join()})` : Number(!chats)}))`,
      newestFirst
        ? "(f.sent, f.sort, f.id) < (@sent, @sort, @id) AND f.sent >= @first"
        : "(f.sent, f.sort, f.id) > (@sent, @sort, @id) AND f.sent <= @last",
    ];
    const order = newestFirst ? "DESC" : "ASC";
    const sql = `SELECT f.* FROM filed f WHERE ${conditions.filter(Boolean).join(" AND ")}
      ORDER BY f.sent ${order}, f.sort ${order}, f.id ${order} LIMIT ${BATCH_SIZE}`;
    this.#sortBy(chats?.length === 1 ? "chat, sent, sort" : "sent, sort");
    const { first, last } = momentsOf(selection);
    let after = { sent: newestFirst ? last + 1 : first, sort: Number.MIN_SAFE_INTEGER, id: 0 };
    for (;;) {
      const page = this.#filed(sql, { ...after, first, last, chat: chats?.[0] });
      const end = page.at(-1);
      if (end) yield page;
      if (!end || page.length < BATCH_SIZE) return;
      after = end;
    }
  }

  find(key: string): Filed | undefined {
    return this.#filed(`SELECT f.* FROM filed f WHERE key = @key ORDER BY id LIMIT 1`, { key })[0];
  }

  keys(): Iterable<[key: string, chat: number, sent: number]> {
    return this.#database
      .prepare<[], [string, number, number]>("SELECT key, chat, sent FROM filed")
      .raw()
      .iterate();
  }

  blocks(): number[] {
    return this.#database
      .prepare<[], number>(
        `SELECT DISTINCT ${BLOCK} FROM filed f WHERE NOT is_copy AND id BETWEEN -4e15 AND 4e15`,
      )
      .pluck()
      .all();
  }

  /** In order of time. */
  inBlocks(blocks: readonly number[]): Filed[] {
    return this.#filed(
      `SELECT f.* FROM json_each(@blocks) CROSS JOIN filed f ON f.id >= value << 6 AND f.id < (value + 1) << 6
      WHERE NOT is_copy ORDER BY f.sent, f.sort, f.id`,
      { blocks: JSON.stringify(blocks) },
    );
  }

  /** For the few of these messages that are in further conversations. */
  copiesOf(page: readonly Filed[]): { key: string; chat: number }[] {
    return this.#forKeys(
      "SELECT f.key, chat FROM json_each(@keys) CROSS JOIN filed f ON f.key = value WHERE is_copy",
      page,
    );
  }

  /** Every reply whose original is in its conversation, or those that are in a page or answer one in it. */
  replies(page?: readonly Filed[]): { key: string; parent: string }[] {
    if (!this.#hasReplies) this.#findReplies();
    const inPage = "IN (SELECT value FROM json_each(@keys))";
    return this.#forKeys(
      `SELECT * FROM reply ${page ? `WHERE key ${inPage} OR parent ${inPage}` : ""}`,
      page,
    );
  }

  /** One stays if its first version is gone or deleted, or if it has a text that that lacks. */
  #takeOutTwins(twins: readonly Twin[]): void {
    const [twin, first] = [this.#schema.columns("ZWAMESSAGE", "m"), this.#schema.columns("ZWAMESSAGE", "n")];
    const found = this.#all<{ id: number; parent: number }>(
      `SELECT f.id, p.id AS parent FROM json_each(@twins) pair
        CROSS JOIN filed f ON f.key > (pair.value ->> 0) || ':' AND f.key < (pair.value ->> 0) || ';'
        CROSS JOIN filed p ON p.key > (pair.value ->> 1) || ':' AND p.key < (pair.value ->> 1) || ';' AND +p.chat = f.chat
        CROSS JOIN ZWAMESSAGE m ON m.ROWID = f.id CROSS JOIN ZWAMESSAGE n ON n.ROWID = p.id
      WHERE ${twin.integer("ZMESSAGETYPE")} = ${first.integer("ZMESSAGETYPE")}
        AND ${twin.integer("ZMESSAGETYPE")} IN (${TYPE.photo}, ${TYPE.video})
        AND ifnull(${twin.text("ZTEXT")}, '') IN ('', ifnull(${first.text("ZTEXT")}, ''))`,
      { twins: JSON.stringify(twins) },
    );
    const parents = new Set(found.map(({ parent }) => parent));
    for (const { id, parent } of found) if (!parents.has(id)) this.twins.set(parent, id);
    this.#database.exec(`DELETE FROM filed WHERE id IN (${[...this.twins.values()].join()})`);
  }

  /** A key that comes again is a doubled row, a copy in another conversation, or another message after all. */
  #settleRepeats(): void {
    const { text, integer } = this.#schema.columns("ZWAMESSAGE", "m");
    const contentOf = (id: string): string =>
      `(SELECT json_array(${integer("ZMESSAGETYPE")}, ${text("ZTEXT")}) FROM ZWAMESSAGE m WHERE m.ROWID = ${id})`;
    const first = "(SELECT min(id) FROM filed o WHERE o.key = filed.key)";
    const repeats = this.#all<{ id: number }>(
      "SELECT id FROM filed WHERE key IN (SELECT key FROM filed GROUP BY key HAVING count(*) > 1)",
    );
    if (repeats.length === 0) return;
    const isRepeat = `id IN (${repeats.map(({ id }) => id).join()}) AND id > ${first}`;
    this.#aroundDamage(() =>
      this.#database.exec(
        `UPDATE filed SET key = key || '#' || id WHERE ${isRepeat} AND ${contentOf("filed.id")} <> ${contentOf(first)}`,
      ),
    );
    this.#database.exec(`
      DELETE FROM filed WHERE ${isRepeat}
        AND EXISTS (SELECT 1 FROM filed o WHERE o.key = filed.key AND o.id < filed.id AND +o.chat = filed.chat);
      UPDATE filed SET is_copy = 1 WHERE ${isRepeat}`);
  }

  #findReplies(): void {
    this.#hasReplies = true;
    this.#database.function("quoted_id", (metadata) => {
      try {
        return quotedId(metadata as Buffer) || null;
      } catch (error) {
        // Building the message reports it.
        if (hasCode(error, "MALFORMED_DATA")) return null;
        throw error;
      }
    });
    const metadata = this.#schema.columns("ZWAMEDIAITEM", "i").blob("ZMETADATA");
    this.#database.exec(`
      CREATE TEMP TABLE quoting (id INTEGER PRIMARY KEY, stanza TEXT NOT NULL);
      CREATE TEMP TABLE reply (key TEXT PRIMARY KEY, parent TEXT NOT NULL) WITHOUT ROWID;
      CREATE INDEX temp.reply_by_parent ON reply (parent)`);
    this.#run(
      (inRange) => `INSERT OR IGNORE INTO quoting SELECT m.ROWID, quoted_id(${metadata}) FROM ZWAMESSAGE m
        CROSS JOIN ZWAMEDIAITEM i ON i.ROWID = ${this.#schema.columns("ZWAMESSAGE", "m").raw("ZMEDIAITEM")}
        WHERE ${inRange("m")} AND ${metadata} IS NOT NULL`,
    );
    // A key begins with the stanza id and ":", and ";" is the next character.
    this.#database.exec(`INSERT OR IGNORE INTO reply SELECT f.key, p.key FROM quoting q CROSS JOIN filed f ON f.id = q.id
      CROSS JOIN filed p ON p.key > stanza || ':' AND p.key < stanza || ';' AND +p.chat = f.chat AND p.key <> f.key`);
  }

  #aroundDamage(run: () => void): void {
    unlessDamaged(run, () => (this.isWhole = false));
  }

  #run(step: Step): void {
    if (!runAroundDamage(this.#database, "ZWAMESSAGE", step)) this.isWhole = false;
  }

  #sortBy(columns: string): void {
    this.#database.exec(`CREATE INDEX IF NOT EXISTS temp."filed by ${columns}" ON filed (${columns})`);
  }

  #filed(sql: string, parameters: object): Filed[] {
    const read =
      this.#readers.get(sql) ??
      jsonReader<Filed>(
        this.#database,
        FILED,
        (object) => `SELECT json_group_array(${object}) FROM (${sql}) f`,
      );
    this.#readers.set(sql, read);
    return read(parameters);
  }

  #forKeys<Found>(sql: string, page: readonly Filed[] = []): Found[] {
    return this.#all(sql, { keys: JSON.stringify(page.map(({ key }) => key)) });
  }

  #all<Found>(sql: string, parameters: object = {}): Found[] {
    const statement = this.#statements.get(sql) ?? this.#database.prepare(sql);
    this.#statements.set(sql, statement);
    return statement.all(parameters) as Found[];
  }
}
