import { open, rm } from "node:fs/promises";
import type { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { Backup } from "../../backup/backup.js";
import { Unlocker } from "../../backup/keys/unlocker.js";
import { PRIVATE_FILE } from "../../core/files.js";
import { toIbackupError } from "../../core/system-errors.js";
import { TimeZone } from "../../core/time/time-zone.js";
import { parsePeriod } from "../../core/time/typed-date.js";
import { locateContacts } from "../../people/find-books.js";
import { chosenStore } from "../../store/layout.js";
import type { ExportOptions, ExportResult } from "../export/types.js";
import { toAppChoice } from "../model/accounts.js";
import type {
  Attachment,
  Chat,
  ChatDay,
  Message,
  MessageStats,
  MessageWarning,
  Person,
} from "../model/index.js";
import { boundsOf, collect, paged } from "../query/paging.js";
import { type MessageFilter, searchChats } from "../query/selection.js";
import { collectStats } from "../query/stats.js";
import type { MessageView } from "../query/view.js";
import { type Location, locateMessages } from "./locate.js";
import { openView } from "./open-view.js";
import type {
  AttachmentQuery,
  ChatQuery,
  MessageQuery,
  MessageTree,
  OpenMessagesOptions,
  SearchQuery,
} from "./options.js";

/**
 * Opens the messages of a backup, a phone's sms.db or ChatStorage.sqlite, or a Mac's chat.db. The backup is an
 * open one, or named as the commands take it: a folder, a phone's name or UDID, or "latest". Nothing is written.
 */
export async function openMessages(
  from: string | Backup,
  options: OpenMessagesOptions = {},
): Promise<Messages> {
  const zone = new TimeZone(options.timeZone);
  const app = toAppChoice(options.app, 'The option "app"');
  const locate = (name: string, snapshot?: string): Location => {
    try {
      return locateMessages(name, { store: chosenStore(options.dir), snapshot });
    } catch (error) {
      throw toIbackupError(error, name);
    }
  };
  const [name, given] = typeof from === "string" ? [from, undefined] : [from.path, from];
  const backup = options.snapshot === undefined ? given : undefined;
  const password = new Unlocker(options.password, { known: options.otherPasswords });
  const merge = options.merge?.map((other) => locate(other));
  const contacts =
    options.contacts === undefined
      ? undefined
      : locateContacts(options.contacts, chosenStore(options.dir)).path;
  return new Messages(
    await openView(locate(name, options.snapshot), { ...options, app, password, backup, merge, contacts }),
    zone,
  );
}

/** Messages from `openMessages`. Close them when you are done. */
export class Messages {
  readonly #source: MessageView;
  readonly #zone: TimeZone;

  /** @internal */
  constructor(source: MessageView, zone: TimeZone) {
    this.#source = source;
    this.#zone = zone;
  }

  /** The conversations, latest first. */
  chats(query: ChatQuery = {}): Chat[] {
    const chats = this.#source.chats();
    return structuredClone(
      (query.search === undefined ? chats : searchChats(chats, query.search)).slice(...boundsOf(query)),
    );
  }

  chat(id: string): Chat | undefined {
    return structuredClone(this.#source.chats().find((chat) => chat.id === id));
  }

  /** Everyone who has written or been written to, by name. */
  people(): Person[] {
    return structuredClone(this.#source.people()).sort((a, b) => a.name.localeCompare(b.name));
  }

  /** The days that have messages, oldest first. */
  async days(filter: MessageFilter = {}): Promise<ChatDay[]> {
    const counts = new Map<string, number>();
    for await (const batch of this.#source.messages(undefined, filter)) {
      for (const { sentAt } of batch) {
        const day = sentAt && this.#zone.format(sentAt).slice(0, 10);
        if (day) counts.set(day, (counts.get(day) ?? 0) + 1);
      }
    }
    return [...counts].map(([day, messageCount]) => ({ day, messageCount }));
  }

  /** Messages one at a time, oldest first, in memory that does not grow with their text. */
  async *iterate(query: MessageQuery = {}): AsyncGenerator<Message, void> {
    const { minAttachments = 0, maxAttachments = Number.POSITIVE_INFINITY, newestFirst } = query;
    const day = query.day === undefined ? undefined : parsePeriod(query.day, "The day", this.#zone);
    const filter = {
      ...query,
      since: day && !(query.since && query.since > day.start) ? day.start : query.since,
      until: day && !(query.until && query.until < day.end) ? day.end : query.until,
      hasAttachment: query.hasAttachment ?? (minAttachments > 0 || undefined),
    };
    yield* paged(this.#source.messages(undefined, filter, newestFirst), query, (batch) =>
      batch.filter(
        ({ attachments }) => attachments.length >= minAttachments && attachments.length <= maxAttachments,
      ),
    );
  }

  list(query: MessageQuery = {}): Promise<Message[]> {
    return collect(this.iterate(query));
  }

  get(guid: string): Promise<Message | undefined> {
    return this.#source.message(guid);
  }

  /** The messages in which all the words occur, newest first. Case and accents do not matter. */
  search(words: string, query: SearchQuery = {}): Promise<Message[]> {
    return collect(paged(this.#source.search(words, query, query.phrase ?? false), query, (batch) => batch));
  }

  /** Oldest first. */
  attachments(query: AttachmentQuery = {}): Promise<Attachment[]> {
    const { kind, mimeType, extension, minSize, maxSize, missing } = query;
    const ending = extension?.toLowerCase().replace(/^\.?/, ".") ?? "";
    const isWanted = (attachment: Attachment): boolean =>
      (kind === undefined || attachment.kind === kind) &&
      (mimeType === undefined || attachment.mimeType?.toLowerCase() === mimeType.toLowerCase()) &&
      attachment.name.toLowerCase().endsWith(ending) &&
      (minSize === undefined || (attachment.size ?? -1) >= minSize) &&
      (maxSize === undefined || (attachment.size ?? Number.POSITIVE_INFINITY) <= maxSize) &&
      (missing === undefined || missing === (attachment.missing !== null));
    const batches = this.#source.messages(undefined, { ...query, hasAttachment: true });
    return collect(
      paged(batches, query, (batch) => batch.flatMap(({ attachments }) => attachments.filter(isWanted))),
    );
  }

  attachment(guid: string): Promise<Attachment | undefined> {
    return this.#source.attachment(guid);
  }

  /** The content, decrypted. Throws NOT_FOUND if the attachment is missing. */
  createReadStream(attachment: Attachment): Readable {
    return this.#source.readAttachment(attachment);
  }

  /** Writes a new file. One that exists is OUTPUT_EXISTS, and a failure leaves none. */
  async saveAttachment(attachment: Attachment, path: string): Promise<void> {
    const file = await open(path, "wx", PRIVATE_FILE).catch((error: unknown) => {
      throw toIbackupError(error, path);
    });
    try {
      await pipeline(this.createReadStream(attachment), file.createWriteStream());
    } catch (error) {
      await file.close();
      await rm(path, { force: true });
      throw toIbackupError(error, path);
    }
  }

  stats(filter: MessageFilter = {}): Promise<MessageStats> {
    return collectStats(this.#source, filter);
  }

  /** Everything at once, in memory. For a large database, use `iterate` or `export`. */
  async tree(): Promise<MessageTree> {
    const source = this.#source;
    const chats: MessageTree["chats"] = [];
    for (const chat of this.chats())
      chats.push({ ...chat, messages: (await collect(source.messages(chat.id))).flat() });
    const orphaned = chats.flatMap(({ messages }) =>
      messages.filter(({ flags }) => flags.includes("orphaned")),
    );
    const orphans = { messages: orphaned.map(({ guid }) => guid), reactions: source.orphanedReactions() };
    return { ownerName: source.ownerName, chats, orphans, warnings: source.warnings() };
  }

  /** Writes HTML, PDF, text, CSV or JSON. `filter: { chat }` exports one conversation. */
  async export(options: ExportOptions): Promise<ExportResult> {
    const { exportMessages } = await import("../export/index.js");
    return exportMessages(this.#source, { ...options, timeZone: options.timeZone ?? this.#zone.name });
  }

  /** What could not be read so far. */
  warnings(): MessageWarning[] {
    return this.#source.warnings();
  }

  /** Releases the databases and their decrypted copies. A backup that was passed in stays open. */
  close(): void {
    this.#source.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
