import type { Readable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { BackupWatch } from "../../backup/watch.js";
import { IbackupError, throwIfCancelled } from "../../core/errors.js";
import { addTo } from "../../core/grouping.js";
import { joinPeople } from "../../people/person.js";
import { measureKept } from "../index/kept-files.js";
import { MISSING_REASONS } from "../model/describe.js";
import type { Attachment, Chat, Message, MessageWarning, OrphanedReaction, Person } from "../model/index.js";
import { replay } from "../model/reactions.js";
import type { FoundFile, MessageSource, Selection } from "../model/source.js";
import { matches, searchTerms } from "../model/words.js";
import { AttachmentChecker, type Spares } from "./attachments.js";
import type { IndexAid } from "./index-aid.js";
import { PhotoFinder } from "./photos.js";
import { type MessageFilter, select } from "./selection.js";

/** What messages are read from: a backup by its phone's name, or a file by its own. */
export interface Origin {
  kind: "backup of" | "database" | "message index of";
  name: string;
  date: Date | null;
}

export interface ViewParts {
  origins(): Origin[];
  ownerName: string;
  source: MessageSource;
  spares?: Spares | undefined;
  /** The one that can answer a search. */
  index: IndexAid | undefined;
  /** The paths of the phones' indexes, and what could not be done with them. */
  indexes: { path: string; aid: IndexAid | undefined }[];
  /** Whether earlier versions are searched too. */
  history: boolean;
  warnings: MessageWarning[];
  cautions: MessageWarning[];
  watches: BackupWatch[];
  check(): Promise<MessageWarning[]>;
  close(): void;
}

/** A source as commands, exports and the library ask it: by names and words, with the attachments looked for. */
export class MessageView {
  /** The `senderName` of the owner's messages. */
  readonly ownerName: string;
  readonly #files: AttachmentChecker;
  #open: ViewParts | undefined;
  #checking: Promise<unknown> | undefined;
  #chatNames: ReadonlyMap<string, string> | undefined;
  #replies: Map<string, string[]> | undefined;
  /** An export asks with the same filter for every conversation. */
  #lastSelection: { key: string; selection: Selection } | undefined;

  constructor(parts: ViewParts) {
    this.ownerName = parts.ownerName;
    this.#files = new AttachmentChecker(parts.source, parts.spares);
    this.#open = parts;
  }

  /** Those that fit the filter's `chat` and `person`, latest first. Counts and dates are of the whole conversation. */
  chats(filter: MessageFilter = {}): Chat[] {
    const { chatIds } = this.#select(filter);
    const wanted = chatIds && new Set(chatIds);
    return this.#parts.source.chats().filter(({ id }) => wanted?.has(id) ?? true);
  }

  /** After an indexed search, this does not have to survey the database. */
  chatName(chatId: string): string {
    const { index, source } = this.#parts;
    this.#chatNames ??= new Map((index?.searchedChats() ?? source.chats()).map(({ id, name }) => [id, name]));
    return this.#chatNames.get(chatId) ?? chatId;
  }

  people(): Person[] {
    return this.#parts.source.people();
  }

  origins(): Origin[] {
    return this.#parts.origins();
  }

  photos(): PhotoFinder {
    return new PhotoFinder(this.#parts.source);
  }

  /**
   * The messages of one conversation or of all, oldest first, with those of unknown date before the others.
   * They come in batches, never an empty one, since awaiting each would cost more than reading it.
   */
  async *messages(
    chatId: string | undefined,
    filter: MessageFilter = {},
    newestFirst = false,
  ): AsyncGenerator<Message[]> {
    const selection = { ...this.#select(filter), newestFirst };
    if (chatId !== undefined)
      selection.chatIds = selection.chatIds?.includes(chatId) === false ? [] : [chatId];
    yield* this.#completed(this.#parts.source.read(selection));
  }

  /** Newest first. The index answers if it is of this very backup; otherwise every message is read. */
  async *search(
    query: string,
    filter: MessageFilter,
    asPhrase: boolean,
    signal?: AbortSignal,
  ): AsyncGenerator<Message[]> {
    const { index, source, history } = this.#parts;
    const terms = searchTerms(query, asPhrase);
    const indexed = index?.search(terms, (catalogue) => select(filter, catalogue, this.ownerName));
    if (indexed) return yield* this.#completed(indexed, undefined, true);
    await this.check();
    const all = source.read({ ...this.#select(filter), newestFirst: true });
    yield* this.#completed(all, (message) => {
      throwIfCancelled(signal);
      return matches(message, terms, history);
    });
  }

  async message(guid: string): Promise<Message | undefined> {
    const message = await this.#parts.source.message(guid);
    for await (const [completed] of this.#completed(message ? [[message]] : [])) return completed;
    return undefined;
  }

  async attachment(guid: string): Promise<Attachment | undefined> {
    const messageGuid = this.#parts.source.ownerOfAttachment(guid);
    const message = messageGuid === undefined ? undefined : await this.message(messageGuid);
    return message?.attachments.find((attachment) => attachment.guid === guid);
  }

  /** The guids of the messages that answer one. */
  repliesTo(guid: string): string[] {
    if (!this.#replies) {
      this.#replies = new Map();
      for (const [reply, root] of this.#parts.source.replies()) addTo(this.#replies, root, reply);
    }
    return this.#replies.get(guid) ?? [];
  }

  readAttachment(attachment: Attachment): Readable {
    return this.fileOf(attachment).open();
  }

  fileOf(attachment: Attachment): FoundFile {
    const { missing, name } = attachment;
    const file = this.#parts.source.file(attachment) ?? this.#files.file(attachment);
    if (file) return file;
    throw new IbackupError(
      "NOT_FOUND",
      `The file ${name} is missing: ${MISSING_REASONS[missing ?? "not-found"]}.`,
      {
        hint: "If it is in iCloud, open it on the phone and back up again.",
      },
    );
  }

  /** Other snapshots' copies of an attachment whose stream has failed. */
  spareCopies(attachment: Attachment): AsyncIterable<FoundFile> {
    return this.#files.copies(attachment);
  }

  orphanedReactions(): OrphanedReaction[] {
    const { source } = this.#parts;
    const orphaned = source
      .reactions("loose")
      .filter(({ targetGuid }) => source.chatOf(targetGuid) === undefined);
    const reactions = replay(orphaned, joinPeople(source.people()).personAt);
    for (const { sticker } of reactions)
      if (sticker && this.#parts.source.file(sticker)) sticker.missing = null;
    return reactions;
  }

  /** The attachments that the indexes keep. */
  kept(): ReturnType<typeof measureKept> {
    return measureKept(this.#parts.indexes.map(({ path }) => path));
  }

  /** Reads the databases whole, once, and adds their damage to the warnings. */
  async check(): Promise<void> {
    const { check, warnings } = this.#parts;
    this.#checking ??= check().then((found) => {
      const isNew = ({ kind }: MessageWarning): boolean =>
        kind !== "damaged-contacts" || !warnings.some((known) => known.kind === kind);
      warnings.push(...found.filter(isNew));
    });
    await this.#checking;
  }

  warnings(): MessageWarning[] {
    const { cautions, warnings, source, indexes } = this.#parts;
    return [
      ...cautions,
      ...warnings,
      ...indexes.flatMap(({ aid }) => aid?.warnings ?? []),
      ...source.warnings(),
    ];
  }

  /** Those of `warnings` that concern a backup as a whole, and do not mean that anything was left unread. */
  cautions(): MessageWarning[] {
    return this.#parts.cautions;
  }

  /** Can be called again. */
  close(): void {
    this.#open?.close();
    this.#open = undefined;
  }

  get #parts(): ViewParts {
    if (this.#open) return this.#open;
    throw closed();
  }

  #select(filter: MessageFilter): Selection {
    const { chat, person, from, since, until, hasAttachment } = filter;
    const key = JSON.stringify([
      chat,
      person,
      from,
      `${since?.valueOf()}`,
      `${until?.valueOf()}`,
      hasAttachment,
    ]);
    if (this.#lastSelection?.key !== key)
      this.#lastSelection = { key, selection: select(filter, this.#parts.source, this.ownerName) };
    return this.#lastSelection.selection;
  }

  async *#completed(
    batches: AsyncIterable<Message[]> | Iterable<Message[]>,
    isWanted?: (message: Message) => boolean,
    fromIndex = false,
  ): AsyncGenerator<Message[]> {
    const { history, watches } = this.#parts;
    // An open database stays that of its backup, but the index follows the next pull.
    const throwIfMixed = (): void => {
      for (const watch of watches) {
        if (history || fromIndex) watch.check();
        else watch.throwIfNoticed();
      }
    };
    for await (const batch of batches) {
      const wanted = isWanted ? batch.filter(isWanted) : batch;
      await this.#files.check(wanted);
      throwIfMixed();
      if (wanted.length > 0) yield wanted;
      // Reading is synchronous, and the program around it must stay alive.
      await nextTurn();
      if (!this.#open) throw closed();
    }
    throwIfMixed();
  }
}

function closed(): IbackupError {
  return new IbackupError("INVALID_ARGUMENT", "The messages are closed.", {
    hint: "Open them again with openMessages.",
  });
}
