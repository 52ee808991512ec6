import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { unlessDamaged } from "../../backup/sqlite-damage.js";
import type { Schema } from "../../backup/sqlite-schema.js";
import { hasCode, messageOf } from "../../core/errors.js";
import { addTo } from "../../core/grouping.js";
import type { Database } from "../../core/sqlite.js";
import { isoOrNull } from "../../core/time/iso.js";
import type { Contact } from "../../people/address-book.js";
import { WhatsAppNames } from "../../people/whatsapp.js";
import { prefixOf } from "../model/accounts.js";
import type { AppContext } from "../model/app.js";
import { LIVE_SUFFIX } from "../model/files.js";
import type { Attachment, Chat, Message, MessageWarning, MissingReason, Person } from "../model/index.js";
import {
  BATCH_SIZE,
  type BlockMessage,
  type Blocks,
  type FoundFile,
  latestFirst,
  type MessageKey,
  type MessageSource,
  type PhotoSubject,
  type Selection,
} from "../model/source.js";
import { attachmentsOf, contactsOf } from "./attachments.js";
import { type Filed, FiledRows } from "./filed.js";
import { type Surroundings, toMessage } from "./message.js";
import { ASSOCIATIONS_FILE, inDomain, pathInside } from "./paths.js";
import { type Account, type Conversation, Roster } from "./roster.js";
import { messageSql, prepareDatabase, type Row, rowReader } from "./tables.js";
import { readTwins, type Twin } from "./twins.js";

const BLOCKS_SORTED_TOGETHER = 512;

interface Survey extends Surroundings {
  filed: FiledRows;
}

/** Reads one account's ChatStorage.sqlite. The rows are surveyed when they are first needed. */
export class WhatsAppSource implements MessageSource {
  readonly #database: Database;
  readonly #schema: Schema;
  readonly #account: Account;
  readonly #context: AppContext;
  readonly #names: WhatsAppNames;
  readonly #warnings = new Map<string, MessageWarning>();
  readonly #select: Record<"whole" | "alone" | "byStanza" | "byId", (parameters: object) => Row[]>;
  #twins: readonly Twin[] = [];
  #surveyed: Survey | undefined;
  #chats: Chat[] | undefined;
  #photos: Map<string, string[]> | undefined;

  static async open(database: Database, account: Account, context: AppContext): Promise<WhatsAppSource> {
    const schema = explaining(context, () => prepareDatabase(database));
    const unread: string[] = [];
    const names = await WhatsAppNames.read(
      context.openBeside,
      (path, error) =>
        unread.push(
          `${account.service}'s ${path} could not be read for names and numbers, so some people may lack theirs (${messageOf(error)}).`,
        ),
      database,
    );
    const source = explaining(context, () => new WhatsAppSource(database, schema, names, account, context));
    source.#twins = await readTwins(context).catch((error: unknown) => {
      if (hasCode(error, "CANCELLED", "PASSWORD_REQUIRED", "WRONG_PASSWORD")) throw error;
      unread.push(
        `${account.service}'s ${ASSOCIATIONS_FILE} could not be read, so photos sent in HD may appear twice (${messageOf(error)}).`,
      );
      return [];
    });
    for (const reason of unread) source.#warn("damaged-contacts", null, reason);
    return source;
  }

  private constructor(
    database: Database,
    schema: Schema,
    names: WhatsAppNames,
    account: Account,
    context: AppContext,
  ) {
    [this.#database, this.#schema, this.#names] = [database, schema, names];
    [this.#account, this.#context] = [account, context];
    const where = (condition: string, alone = false) => rowReader(database, schema, condition, alone);
    const inPage = "m.ROWID IN (SELECT value FROM json_each(@ids))";
    const { key } = messageSql(schema);
    this.#select = {
      whole: where(inPage),
      alone: where(inPage, true),
      byStanza: where(
        `${schema.columns("ZWAMESSAGE", "m").raw("ZSTANZAID")} IN (@stanza, CAST(@stanza AS BLOB)) AND ${key} = @key`,
      ),
      byId: where(`m.ROWID = @id AND @key IN (${key}, ${key} || '#' || m.ROWID)`),
    };
  }

  chats(): Chat[] {
    this.#chats ??= latestFirst(
      this.#survey.filed.totals().map(({ chat, count, first, last }) => {
        const { id, name, isGroup, participants, formerParticipants } = this.#conversation(chat);
        return {
          id,
          name,
          isGroup,
          isFiltered: false,
          participants,
          formerParticipants,
          messageCount: count,
          firstMessageAt: isoOrNull(first),
          lastMessageAt: isoOrNull(last),
        };
      }),
    );
    return this.#chats;
  }

  people(): Person[] {
    return this.#survey.roster.people;
  }

  async *read(selection: Selection): AsyncGenerator<Message[]> {
    const { from, hasAttachment } = selection;
    const { roster, filed } = this.#survey;
    const wanted = selection.chatIds && new Set(selection.chatIds);
    const chats = wanted && roster.conversations.flatMap(({ id }, number) => (wanted.has(id) ? number : []));
    const isWanted = ({ isFromMe, sender, attachments }: Message): boolean =>
      (from === undefined || from.includes(isFromMe ? null : (sender ?? ""))) &&
      (hasAttachment === undefined || hasAttachment === attachments.length > 0);
    for (const page of filed.pages(chats, selection)) yield [...this.#build(page).values()].filter(isWanted);
  }

  async message(guid: string): Promise<Message | undefined> {
    const filed = this.#find(guid);
    return filed && this.#build([filed]).get(filed);
  }

  chatOf(guid: string): string | undefined {
    const filed = this.#find(guid);
    return filed && this.#conversation(filed.chat).id;
  }

  *keys(): Generator<MessageKey> {
    for (const [key, chat, sent] of this.#survey.filed.keys())
      yield [this.#account.prefix + key, this.#conversation(chat).id, sent];
  }

  ownerOfAttachment(guid: string): string | undefined {
    const messageGuid = guid.slice(0, guid.lastIndexOf("/"));
    return this.#own(messageGuid, guid) && messageGuid;
  }

  file({ guid, messageGuid, storedPath }: Attachment): FoundFile | undefined {
    if (prefixOf(messageGuid) !== this.#account.prefix || guid.endsWith(LIVE_SUFFIX)) return undefined;
    const found = this.#at(storedPath);
    if (found) return found;
    // Each phone keeps a file under a path of its own.
    const [own, card] = this.#own(messageGuid, guid) ?? [];
    if (card) return { size: card.length, open: () => Readable.from([card], { objectMode: false }) };
    return own && own.storedPath !== storedPath ? this.#at(own.storedPath) : undefined;
  }

  absence({ messageGuid, storedPath }: Attachment): MissingReason | undefined {
    const inside = prefixOf(messageGuid) === this.#account.prefix ? pathInside(storedPath ?? "") : undefined;
    return inside === undefined ? undefined : this.#context.place.absence?.(inside);
  }

  photo(of: PhotoSubject): FoundFile | undefined {
    const { prefix } = this.#account;
    if ("chatId" in of && prefixOf(of.chatId) !== prefix) return undefined;
    this.#photos ??= this.#readPhotos();
    const address = "chatId" in of ? of.chatId.slice(prefix.length) : of.address;
    for (const path of this.#photos.get(this.#names.addressOf(address)) ?? []) {
      const file = this.#at(`${path}.jpg`, true) ?? this.#at(`${path}.thumb`, true);
      if (file) return file;
    }
    return undefined;
  }

  /** A message's row has the reactions that stand, and no others. */
  reactions(): [] {
    return [];
  }

  replies(): [guid: string, replyTo: string][] {
    const { filed, prefix } = this.#survey;
    return filed.replies().map(({ key, parent }) => [prefix + key, prefix + parent]);
  }

  books(): (readonly Contact[])[] {
    return [this.#context.contacts];
  }

  warnings(): MessageWarning[] {
    const survey = this.#surveyed;
    if (survey && !(survey.roster.isWhole && survey.filed.isWhole)) this.#warnOfDamagedPages();
    return [...this.#warnings.values()];
  }

  /** Names reach messages from inside blobs and texts, so a block's digest is of its messages and not of its rows. */
  readonly blocks: Blocks = { digests: () => this.#digests(), read: (blocks) => this.#readBlocks(blocks) };

  *#digests(): Generator<[block: number, digest: Buffer]> {
    const { filed } = this.#survey;
    for (const block of filed.blocks()) {
      const json = JSON.stringify(this.#withBlocks(filed.inBlocks([block])));
      yield [block, createHash("sha256").update(json).digest()];
    }
  }

  async *#readBlocks(blocks: readonly number[]): AsyncGenerator<BlockMessage[]> {
    for (let start = 0; start < blocks.length; start += BLOCKS_SORTED_TOGETHER) {
      const all = this.#survey.filed.inBlocks(blocks.slice(start, start + BLOCKS_SORTED_TOGETHER));
      for (let at = 0; at < all.length; at += BATCH_SIZE)
        yield this.#withBlocks(all.slice(at, at + BATCH_SIZE));
    }
  }

  #withBlocks(page: readonly Filed[]): BlockMessage[] {
    const others = new Map<string, string[]>();
    for (const { key, chat } of this.#survey.filed.copiesOf(page))
      addTo(others, key, this.#conversation(chat).id);
    return [...this.#build(page)].map(([{ block, key }, message]) => ({
      message,
      block,
      otherChats: others.get(key),
    }));
  }

  get #survey(): Survey {
    this.#surveyed ??= explaining(this.#context, () => {
      const roster = new Roster(
        this.#database,
        this.#schema,
        this.#names,
        this.#account.prefix,
        this.#context,
      );
      return {
        ...this.#account,
        roster,
        filed: new FiledRows(this.#database, this.#schema, roster, this.#twins),
        has: ({ storedPath }) => this.#at(storedPath, true) !== undefined,
        warn: (guid, reason) => this.#warn("damaged-message", guid, reason),
      };
    });
    return this.#surveyed;
  }

  #build(page: readonly Filed[]): Map<Filed, Message> {
    const survey = this.#survey;
    const { prefix } = survey;
    const { twins } = survey.filed;
    const ids = page.flatMap(({ id }) => [id, twins.get(id) ?? id]);
    const rows = new Map(this.#load([...new Set(ids)]).map((row) => [row.id, row]));
    const [parents, counts] = [new Map<string, string>(), new Map<string, number>()];
    for (const { key, parent } of survey.filed.replies(page)) {
      parents.set(key, prefix + parent);
      counts.set(parent, (counts.get(parent) ?? 0) + 1);
    }
    const messages = new Map<Filed, Message>();
    for (const filed of page) {
      const row = rows.get(filed.id);
      if (!row) {
        this.#warnOfDamagedPages();
        continue;
      }
      const twin = rows.get(twins.get(row.id) ?? Number.NaN);
      if (twin?.path && this.#at(inDomain(twin.path), true))
        Object.assign(row, { path: twin.path, size: twin.size });
      row.title ||= twin?.title ?? null;
      const message = toMessage(row, prefix + filed.key, this.#conversation(filed.chat), survey);
      message.replyTo = parents.get(filed.key) ?? null;
      message.replyCount = counts.get(filed.key) ?? 0;
      if (filed.isOrphaned) message.flags.push("orphaned");
      messages.set(filed, message);
    }
    return messages;
  }

  /** A damaged page costs the rows on it. If that is a page of media or receipts, the text is still saved. */
  #load(ids: readonly number[]): Row[] {
    const run = (kind: "whole" | "alone"): Row[] | undefined =>
      this.#aroundDamage(() => this.#select[kind]({ ids: JSON.stringify(ids) }));
    return run("whole") ?? (ids.length > 1 ? ids.flatMap((id) => this.#load([id])) : (run("alone") ?? []));
  }

  /** This database's version of an attachment, with the content of a contact. It needs no survey. */
  #own(messageGuid: string, guid: string): [Attachment, Buffer?] | undefined {
    const key = this.#keyOf(messageGuid);
    if (key === undefined) return undefined;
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

  #at(path: string | null, isGuess = false): FoundFile | undefined {
    const inside = path === null ? undefined : pathInside(path);
    return inside === undefined ? undefined : this.#context.place(inside, isGuess);
  }

  #keyOf(guid: string): string | undefined {
    const { prefix } = this.#account;
    return guid.startsWith(prefix) ? guid.slice(prefix.length) : undefined;
  }

  #find(guid: string): Filed | undefined {
    const key = this.#keyOf(guid);
    return key === undefined ? undefined : this.#survey.filed.find(key);
  }

  #conversation(number: number): Conversation {
    return this.#survey.roster.conversations[number] as Conversation;
  }

  #aroundDamage<T>(read: () => T): T | undefined {
    return unlessDamaged(read, () => this.#warnOfDamagedPages());
  }

  #warnOfDamagedPages(): void {
    const reason = `Parts of ${this.#account.service}'s database are damaged, so some messages may be missing or misfiled.`;
    this.#warn("damaged-database", null, reason);
  }

  #warn(kind: MessageWarning["kind"], messageGuid: string | null, reason: string): void {
    this.#warnings.set(`${messageGuid} ${reason}`, { kind, messageGuid, reason });
  }
}

function explaining<T>(context: AppContext, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw context.explain(error);
  }
}
