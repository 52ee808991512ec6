import { unlessDamaged } from "../../../backup/sqlite-damage.js";
import type { Schema } from "../../../backup/sqlite-schema.js";
import { addTo } from "../../../core/grouping.js";
import type { Database } from "../../../core/sqlite.js";
import { isoOrNull } from "../../../core/time/iso.js";
import type { Contact } from "../../../people/contact.js";
import type { Directory } from "../../../people/directory.js";
import { asBuffer } from "../../../plist/values.js";
import { type AppContext, explaining } from "../../model/app.js";
import { LIVE_SUFFIX } from "../../model/files.js";
import type { Attachment, Chat, Message, MessageWarning, MissingReason, Person } from "../../model/index.js";
import { inOrderOfTime, type ReactionEvent } from "../../model/reactions.js";
import {
  type AppSource,
  BATCH_SIZE,
  BLOCKS_SORTED_TOGETHER,
  type BlockMessage,
  type Blocks,
  type FoundFile,
  fileOfBytes,
  fitting,
  type MessageKey,
  type PhotoSubject,
  type Selection,
} from "../../model/source.js";
import { linkMetadata, pictureIn } from "../cards/link.js";
import { readPayload } from "../cards/payload.js";
import { inlinePreviewGuid } from "../content/attachments.js";
import { MessageBuilder } from "../content/message-builder.js";
import { pathInside } from "../content/paths.js";
import { reactionEvents } from "../content/reactions.js";
import type { MessageRow } from "../content/rows.js";
import { type Conversation, readConversations } from "./conversations.js";
import { blockDigests } from "./digests.js";
import { BLOCK_BITS, type Filed, FiledMessages } from "./filed-messages.js";
import { OwnPaths } from "./files.js";
import { fileMessages } from "./filing.js";
import { groupPhotoPaths } from "./group-photo.js";
import { guidSql } from "./message-sql.js";
import { prepareDatabase } from "./prepare.js";
import { attachmentGuidSql, RowLoader } from "./row-loader.js";

interface Survey {
  directory: Directory;
  conversations: Conversation[];
  filed: FiledMessages;
  loader: RowLoader;
}

/** Reads one sms.db or chat.db. Opening it costs nothing: the rows are surveyed when they are first needed. */
export class DatabaseSource implements AppSource {
  readonly #database: Database;
  readonly #schema: Schema;
  readonly #context: AppContext;
  readonly #warnings = new Map<string, MessageWarning>();
  #ownPaths: OwnPaths | undefined;
  #surveyed: Survey | undefined;
  #chats: Chat[] | undefined;

  constructor(database: Database, context: AppContext) {
    this.#database = database;
    this.#context = context;
    this.#schema = explaining(context, () => prepareDatabase(database));
  }

  chats(): Chat[] {
    this.#chats ??= this.#survey.filed.chats(this.#survey.directory);
    return this.#chats;
  }

  people(): Person[] {
    return this.#survey.directory.people;
  }

  async *read(selection: Selection): AsyncGenerator<Message[]> {
    for (const page of this.#survey.filed.pages(selection))
      yield [...(await this.#build(page)).values()].filter(fitting(selection));
  }

  async message(guid: string): Promise<Message | undefined> {
    const filed = this.#find(guid);
    return filed && (await this.#build([filed])).get(filed[0]);
  }

  chatOf(guid: string): string | undefined {
    const filed = this.#find(guid);
    return filed && this.#survey.filed.chatId(filed[1]);
  }

  keys(): Iterable<MessageKey> {
    return this.#survey.filed.keys();
  }

  ownerOfAttachment(guid: string): string | undefined {
    const sql = `SELECT ${guidSql(this.#schema, "m")} FROM attachment a
      CROSS JOIN message_attachment_join j ON j.attachment_id = a.ROWID CROSS JOIN message m ON m.ROWID = j.message_id
      WHERE ${this.#schema.has("attachment", "guid") ? "a.guid" : attachmentGuidSql(this.#schema)} = ?`;
    return this.#aroundDamage(() => this.#database.prepare<[string], string>(sql).pluck().get(guid));
  }

  file(attachment: Attachment): FoundFile | undefined {
    const { guid, storedPath, messageGuid, size } = attachment;
    if (guid === inlinePreviewGuid(messageGuid)) return this.#inlinePreview(messageGuid);
    const at = (path: string | null | undefined): FoundFile | undefined => {
      const file = this.#at(path, guid.endsWith(LIVE_SUFFIX));
      // An empty stub must neither hide another source's copy nor replace an exported one.
      return file?.size === 0 && size ? undefined : file;
    };
    const found = at(storedPath);
    if (found) return found;
    const own = this.#ownPath(attachment);
    return own === storedPath ? undefined : at(own);
  }

  photo(of: PhotoSubject): FoundFile | undefined {
    if (!("chatId" in of)) return undefined;
    const group = this.#survey.conversations.find(({ id }) => id === of.chatId);
    if (!group?.isGroup) return undefined;
    const rows = group.rows.map(({ id }) => id);
    return this.#aroundDamage(() => {
      for (const path of groupPhotoPaths(this.#database, this.#schema, rows)) {
        const file = this.#at(path, false);
        if (file) return file;
      }
      return undefined;
    });
  }

  absence(attachment: Attachment): MissingReason | undefined {
    const inside = pathInside(this.#ownPath(attachment) ?? "");
    return inside === undefined ? undefined : this.#context.place.absence?.(inside);
  }

  reactions(which: "all" | "loose"): ReactionEvent[] {
    const { filed, directory } = this.#survey;
    const ids = this.#aroundDamage(() => filed.followers(which)) ?? [];
    const events: ReactionEvent[] = [];
    for (let start = 0; start < ids.length; start += BATCH_SIZE)
      events.push(
        ...reactionEvents([...this.#load(ids.slice(start, start + BATCH_SIZE)).values()], directory),
      );
    return inOrderOfTime(events);
  }

  replies(): [guid: string, replyTo: string][] {
    const { filed } = this.#survey;
    return this.#aroundDamage(() => filed.replies()) ?? [];
  }

  books(): (readonly Contact[])[] {
    return [this.#context.contacts];
  }

  warnings(): MessageWarning[] {
    return [...this.#warnings.values()];
  }

  readonly blocks: Blocks = {
    digests: () =>
      blockDigests(this.#database, this.#schema, this.#survey.directory, this.#survey.conversations),
    read: (blocks) => this.#readBlocks(blocks),
  };

  #at(path: string | null | undefined, isGuess: boolean): FoundFile | undefined {
    const inside = path ? pathInside(path) : undefined;
    return inside === undefined ? undefined : this.#context.place(inside, isGuess);
  }

  #ownPath(attachment: Attachment): string | undefined {
    this.#ownPaths ??= new OwnPaths(this.#database, this.#schema);
    return this.#aroundDamage(() => this.#ownPaths?.of(attachment));
  }

  /** The preview picture that lies in a message's own row. */
  #inlinePreview(messageGuid: string): FoundFile | undefined {
    const filed = this.#find(messageGuid);
    const row = filed && this.#load([filed[0]]).get(filed[0]);
    const bytes = asBuffer(pictureIn(linkMetadata(readPayload(row?.extras?.payload)) ?? {})?.data);
    return bytes && fileOfBytes(bytes);
  }

  async *#readBlocks(blocks: readonly number[]): AsyncGenerator<BlockMessage[]> {
    const { filed } = this.#survey;
    for (let start = 0; start < blocks.length; start += BLOCKS_SORTED_TOGETHER) {
      const others = new Map<number, string[]>();
      for (const [id, chatId] of filed.pick(blocks.slice(start, start + BLOCKS_SORTED_TOGETHER)))
        addTo(others, id, chatId);
      for (const page of filed.pages({}, "picked")) {
        yield [...(await this.#build(page))].map(([id, message]) => ({
          message,
          block: Math.floor(id / 2 ** BLOCK_BITS),
          otherChats: others.get(id),
        }));
      }
    }
  }

  get #survey(): Survey {
    this.#surveyed ??= explaining(this.#context, () => {
      const [database, schema] = [this.#database, this.#schema];
      const { directory, conversations } = readConversations(
        database,
        schema,
        this.#context.contacts,
        this.#context.ownerName,
      );
      if (!fileMessages(database, schema, conversations)) this.#warnOfDamagedPages();
      return {
        directory,
        conversations,
        filed: new FiledMessages(database, schema, conversations),
        loader: new RowLoader(database, schema),
      };
    });
    return this.#surveyed;
  }

  async #build(page: readonly Filed[]): Promise<Map<number, Message>> {
    const { conversations, directory } = this.#survey;
    const ids = page.map(([id]) => id);
    const rows = this.#load(ids);
    const followers = this.#followersOf(ids);
    const messages = new Map<number, Message>();
    for (const [id, conversation, , isDeleted, deleted, isOrphaned] of page) {
      const row = rows.get(id);
      if (!row) continue;
      const { id: chatId, partner } = conversations[conversation] as Conversation;
      if (partner !== undefined) {
        const attribute = (each: MessageRow): void => {
          if (!each.isFromMe && !each.handle) each.handle = partner;
        };
        attribute(row);
        followers.get(id)?.forEach(attribute);
      }
      const builder = new MessageBuilder(row, chatId, directory, this.#warnOfMessage);
      const pending = builder.finish(followers.get(id));
      if (pending) await pending;
      const { message } = builder;
      if (isDeleted) message.flags.push("deleted");
      if (isOrphaned) message.flags.push("orphaned");
      message.deletedAt = isoOrNull(deleted);
      messages.set(id, message);
    }
    return messages;
  }

  #followersOf(ids: readonly number[]): Map<number, MessageRow[]> {
    const targets = new Map(this.#survey.filed.followersOf(ids).sort(([a], [b]) => a - b));
    const followers = new Map<number, MessageRow[]>();
    for (const [id, row] of this.#load([...targets.keys()])) addTo(followers, targets.get(id) as number, row);
    for (const rows of followers.values()) rows.sort(byTime);
    return followers;
  }

  /** Leaves out the rows on damaged pages, and only those. */
  #load(ids: readonly number[]): Map<number, MessageRow> {
    const rows = ids.length === 0 ? undefined : this.#aroundDamage(() => this.#survey.loader.load(ids));
    return rows ?? new Map(ids.length > 1 ? ids.flatMap((id) => [...this.#load([id])]) : []);
  }

  #find(guid: string): Filed | undefined {
    const { filed } = this.#survey;
    return this.#aroundDamage(() => filed.find(guid));
  }

  #aroundDamage<T>(read: () => T): T | undefined {
    return unlessDamaged(read, () => this.#warnOfDamagedPages());
  }

  #warnOfDamagedPages(): void {
    const reason = "Parts of the database are damaged, so some messages may be missing or misfiled.";
    this.#warnings.set(reason, { kind: "damaged-database", messageGuid: null, reason });
  }

  readonly #warnOfMessage = (messageGuid: string, reason: string): void => {
    this.#warnings.set(`${messageGuid} ${reason}`, { kind: "damaged-message", messageGuid, reason });
  };
}

const byTime = (a: MessageRow, b: MessageRow): number => (a.sent ?? 0) - (b.sent ?? 0);
