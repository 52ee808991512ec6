import { createHash } from "node:crypto";
import { unlessDamaged } from "../../backup/sqlite-damage.js";
import type { Schema } from "../../backup/sqlite-schema.js";
import { hasCode, messageOf } from "../../core/errors.js";
import { addTo } from "../../core/grouping.js";
import type { Database } from "../../core/sqlite.js";
import { isoOrNull } from "../../core/time/iso.js";
import type { Contact } from "../../people/contact.js";
import { WhatsAppNames } from "../../people/whatsapp.js";
import { type AppContext, explaining } from "../model/app.js";
import type { Attachment, Chat, Message, MessageWarning, MissingReason, Person } from "../model/index.js";
import {
  type AppSource,
  BATCH_SIZE,
  BLOCKS_SORTED_TOGETHER,
  type BlockMessage,
  type Blocks,
  type FoundFile,
  fitting,
  latestFirst,
  type MessageKey,
  type PhotoSubject,
  type Selection,
} from "../model/source.js";
import { type Filed, FiledRows } from "./filed.js";
import { WhatsAppFiles } from "./files.js";
import { type Surroundings, toMessage } from "./message.js";
import { ASSOCIATIONS_FILE, inDomain } from "./paths.js";
import { type Account, type Conversation, Roster } from "./roster.js";
import { prepareDatabase, type Row, rowReader } from "./tables.js";
import { readTwins, type Twin } from "./twins.js";

interface Survey extends Surroundings {
  filed: FiledRows;
}

/** Reads one account's ChatStorage.sqlite. The rows are surveyed when they are first needed. */
export class WhatsAppSource implements AppSource {
  readonly #database: Database;
  readonly #schema: Schema;
  readonly #account: Account;
  readonly #context: AppContext;
  readonly #names: WhatsAppNames;
  readonly #warnings = new Map<string, MessageWarning>();
  readonly #select: Record<"whole" | "alone", (parameters: object) => Row[]>;
  readonly #files: WhatsAppFiles;
  #twins: readonly Twin[] = [];
  #surveyed: Survey | undefined;
  #chats: Chat[] | undefined;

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
    const inPage = "m.ROWID IN (SELECT value FROM json_each(@ids))";
    this.#select = {
      whole: rowReader(database, schema, inPage),
      alone: rowReader(database, schema, inPage, true),
    };
    this.#files = new WhatsAppFiles(database, schema, names, account.prefix, context.place, () =>
      this.#warnOfDamagedPages(),
    );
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
    const { roster, filed } = this.#survey;
    const wanted = selection.chatIds && new Set(selection.chatIds);
    const chats = wanted && roster.conversations.flatMap(({ id }, number) => (wanted.has(id) ? number : []));
    for (const page of filed.pages(chats, selection))
      yield [...this.#build(page).values()].filter(fitting(selection));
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
    return this.#files.ownerOfAttachment(guid);
  }

  file(attachment: Attachment): FoundFile | undefined {
    return this.#files.file(attachment);
  }

  absence(attachment: Attachment): MissingReason | undefined {
    return this.#files.absence(attachment);
  }

  photo(of: PhotoSubject): FoundFile | undefined {
    return this.#files.photo(of);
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
        has: ({ storedPath }) => this.#files.at(storedPath, true) !== undefined,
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
      if (twin?.path && this.#files.at(inDomain(twin.path), true))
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
      unlessDamaged(
        () => this.#select[kind]({ ids: JSON.stringify(ids) }),
        () => this.#warnOfDamagedPages(),
      );
    return run("whole") ?? (ids.length > 1 ? ids.flatMap((id) => this.#load([id])) : (run("alone") ?? []));
  }

  #find(guid: string): Filed | undefined {
    const { prefix } = this.#account;
    return guid.startsWith(prefix) ? this.#survey.filed.find(guid.slice(prefix.length)) : undefined;
  }

  #conversation(number: number): Conversation {
    return this.#survey.roster.conversations[number] as Conversation;
  }

  #warnOfDamagedPages(): void {
    const reason = `Parts of ${this.#account.service}'s database are damaged, so some messages may be missing or misfiled.`;
    this.#warn("damaged-database", null, reason);
  }

  #warn(kind: MessageWarning["kind"], messageGuid: string | null, reason: string): void {
    this.#warnings.set(`${messageGuid} ${reason}`, { kind, messageGuid, reason });
  }
}
