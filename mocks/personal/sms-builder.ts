import { writeFileSync } from "node:fs";
import type { Statement } from "better-sqlite3";
import { openDatabase } from "../../src/core/sqlite.js";
import { APPLE_EPOCH_MS } from "../../src/plist/values.js";
import { SMS_INDEXES, SMS_SCHEMA } from "./sms-schema.js";
import { encodeAttributedBody, type Run } from "./typedstream.js";
import { serializeAsWal } from "./wal-image.js";

export type Columns = Readonly<Record<string, string | number | bigint | Buffer | null>>;

export interface NewChat {
  /** Handles' row ids. */
  members: readonly number[];
  /** An address, or for a group something like `chat1001`. */
  identifier: string;
  service?: string;
  /** Makes it a group; the empty string an unnamed one. */
  groupName?: string;
  columns?: Columns;
}

export interface NewMessage {
  /** A chat's row id. Without one the message is an orphan. */
  chat?: number | undefined;
  /** A handle's row id. Without one the owner sent it. */
  from?: number | undefined;
  at: Date | string | number;
  /** Goes into `attributedBody` only, as on iOS 16 and later. */
  body?: string | readonly Run[] | undefined;
  guid?: string;
  /** Attachments' row ids. */
  attachments?: readonly number[];
  /** Puts it among the recently deleted. */
  deletedAt?: Date | string;
  /** Any columns of `message`; they overrule the rest. */
  columns?: Columns | undefined;
}

const CHAT_STYLE = { group: 43, direct: 45 } as const;

export function appleSeconds(at: Date | string | number): number {
  return (new Date(at).getTime() - APPLE_EPOCH_MS) / 1000;
}

export function appleNanoseconds(at: Date | string | number): bigint {
  return BigInt(new Date(at).getTime() - APPLE_EPOCH_MS) * 1_000_000n;
}

/** A UUID that looks random and is the same for the same number. */
export function numberedGuid(number: number): string {
  const hex = (value: number, digits: number): string => value.toString(16).padStart(digits, "0");
  return `${hex(Math.imul(number, 0x9e3779b1) >>> 0, 8)}-5A17-4C0D-8E2B-${hex(number, 12)}`.toUpperCase();
}

/** Builds an sms.db in memory. The `add` methods return the new row's id; `addMessage` also its guid. */
export class SmsBuilder {
  readonly #database = openDatabase(":memory:");
  readonly #inserts = new Map<string, Statement>();
  #guids = 0;

  constructor() {
    this.#database.exec(`${SMS_SCHEMA} BEGIN`);
  }

  addHandle(address: string, service = "iMessage", columns: Columns = {}): number {
    return this.insert("handle", { id: address, service, country: "us", ...columns });
  }

  addChat({ members, identifier, service = "iMessage", groupName, columns }: NewChat): number {
    const isGroup = groupName !== undefined;
    const chat = this.insert("chat", {
      guid: `${service};${isGroup ? "+" : "-"};${identifier}`,
      style: isGroup ? CHAT_STYLE.group : CHAT_STYLE.direct,
      chat_identifier: identifier,
      service_name: service,
      room_name: isGroup ? identifier : null,
      display_name: groupName ?? "",
      ...columns,
    });
    for (const member of members) this.insert("chat_handle_join", { chat_id: chat, handle_id: member });
    return chat;
  }

  addAttachment(columns: Columns): number {
    return this.insert("attachment", { guid: numberedGuid(++this.#guids), transfer_state: 5, ...columns });
  }

  addMessage(message: NewMessage): { id: number; guid: string } {
    const { chat, from, body, attachments = [], deletedAt, guid = numberedGuid(++this.#guids) } = message;
    const date = appleNanoseconds(message.at);
    const id = this.insert("message", {
      guid,
      date,
      attributedBody: body === undefined ? null : encodeAttributedBody(body),
      service: "iMessage",
      handle_id: from ?? 0,
      is_from_me: Number(from === undefined),
      is_sent: Number(from === undefined),
      is_finished: 1,
      cache_has_attachments: Number(attachments.length > 0),
      ...message.columns,
    });
    if (chat !== undefined && deletedAt !== undefined) {
      const delete_date = appleNanoseconds(deletedAt);
      this.insert("chat_recoverable_message_join", { chat_id: chat, message_id: id, delete_date });
    } else if (chat !== undefined) {
      this.insert("chat_message_join", { chat_id: chat, message_id: id, message_date: date });
    }
    for (const attachment_id of attachments) {
      this.insert("message_attachment_join", { message_id: id, attachment_id });
    }
    return { id, guid };
  }

  /** Adds a row to any table. */
  insert(table: string, columns: Columns): number {
    const names = Object.keys(columns);
    const key = `${table} (${names.join()})`;
    let statement = this.#inserts.get(key);
    if (!statement) {
      statement = this.#database.prepare(`INSERT INTO ${key} VALUES (${names.map(() => "?").join()})`);
      this.#inserts.set(key, statement);
    }
    return Number(statement.run(Object.values(columns)).lastInsertRowid);
  }

  /** Finishes the database and gives its bytes. */
  toBuffer(): Buffer {
    this.#database.exec(`${SMS_INDEXES} COMMIT`);
    return serializeAsWal(this.#database);
  }

  /** Finishes the database and writes it to a file. */
  save(path: string): void {
    writeFileSync(path, this.toBuffer());
  }
}
