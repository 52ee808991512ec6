import { Readable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { BackupWatch } from "../../backup/watch.js";
import { IbackupError } from "../../core/errors.js";
import type { AttachmentFiles } from "../attachments/files.js";
import { MISSING_REASONS } from "../describe.js";
import type { HistoryReader } from "../index/history-reader.js";
import type { LastingIndex } from "../index/lasting-index.js";
import type { Attachment, Chat, Message, MessageWarning, OrphanedReaction, Person } from "../model.js";
import type { MessageReader, Selection } from "../reader.js";
import { matches, searchTerms } from "../search/words.js";
import { select } from "../selection.js";
import type { MessageFilter, MessageSource } from "../source.js";

export interface SourceParts {
  ownerName: string;
  reader: MessageReader;
  files: AttachmentFiles;
  index: LastingIndex | undefined;
  /** Whether earlier versions are searched, and `past` what the index adds to them. */
  history: boolean;
  past: HistoryReader | undefined;
  warnings: MessageWarning[];
  cautions: MessageWarning[];
  watches: BackupWatch[];
  check(): Promise<MessageWarning[]>;
  close(): void;
}

/** The messages that a command or a program has opened, with their files. */
export class OpenedSource implements MessageSource {
  readonly ownerName: string;
  #open: SourceParts | undefined;
  #checking: Promise<unknown> | undefined;
  #chatNames: ReadonlyMap<string, string> | undefined;
  /** An export asks with the same filter for every conversation. */
  #lastSelection: { key: string; selection: Selection } | undefined;

  constructor(parts: SourceParts) {
    this.ownerName = parts.ownerName;
    this.#open = parts;
  }

  chats(filter: MessageFilter = {}): Chat[] {
    const { chatIds } = this.#select(filter);
    const wanted = chatIds && new Set(chatIds);
    return this.#parts.reader.chats().filter(({ id }) => wanted?.has(id) ?? true);
  }

  /** After an indexed search, this does not have to survey the database. */
  chatName(chatId: string): string {
    const { index, reader } = this.#parts;
    this.#chatNames ??= new Map((index?.searchedChats() ?? reader.chats()).map(({ id, name }) => [id, name]));
    return this.#chatNames.get(chatId) ?? chatId;
  }

  people(): Person[] {
    return this.#parts.reader.people();
  }

  async *messages(
    chatId: string | undefined,
    filter: MessageFilter = {},
    newestFirst = false,
  ): AsyncGenerator<Message[]> {
    const selection = { ...this.#select(filter), newestFirst };
    if (chatId !== undefined)
      selection.chatIds = selection.chatIds?.includes(chatId) === false ? [] : [chatId];
    yield* this.#completed(this.#parts.reader.read(selection));
  }

  /** Newest first. The index answers if it is of this very backup; otherwise every message is read. */
  async *search(query: string, filter: MessageFilter, asPhrase: boolean): AsyncGenerator<Message[]> {
    const { index, reader, history } = this.#parts;
    const terms = searchTerms(query, asPhrase);
    const indexed = index?.search(terms, filter);
    if (indexed) return yield* this.#completed(indexed, undefined, true);
    await this.check();
    const all = reader.read({ ...this.#select(filter), newestFirst: true });
    yield* this.#completed(all, (message) => matches(message, terms, history));
  }

  async message(guid: string): Promise<Message | undefined> {
    const message = await this.#parts.reader.message(guid);
    for await (const [completed] of this.#completed(message ? [[message]] : [])) return completed;
    return undefined;
  }

  async attachment(guid: string): Promise<Attachment | undefined> {
    const messageGuid = this.#parts.reader.ownerOfAttachment(guid);
    const message = messageGuid === undefined ? undefined : await this.message(messageGuid);
    return message?.attachments.find((attachment) => attachment.guid === guid);
  }

  readAttachment(attachment: Attachment): Readable {
    const { reader, files } = this.#parts;
    const { storedPath, missing, messageGuid, name } = attachment;
    const inline = storedPath === null && !missing ? reader.inlinePreview(messageGuid) : undefined;
    const stream = inline ? Readable.from([inline], { objectMode: false }) : files.find(attachment)?.open();
    if (stream) return stream;
    throw new IbackupError(
      "NOT_FOUND",
      `The file ${name} is missing: ${MISSING_REASONS[missing ?? "not-found"]}.`,
      {
        hint: "If it is in iCloud, open it on the phone and back up again.",
      },
    );
  }

  orphanedReactions(): OrphanedReaction[] {
    const reactions = this.#parts.reader.orphanedReactions();
    for (const { sticker } of reactions)
      if (sticker && this.#parts.files.find(sticker)) sticker.missing = null;
    return reactions;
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
    const { cautions, warnings, reader, index } = this.#parts;
    return [...cautions, ...warnings, ...(index?.warnings ?? []), ...reader.warnings()];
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

  get #parts(): SourceParts {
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
      this.#lastSelection = { key, selection: select(filter, this.#parts.reader, this.ownerName) };
    return this.#lastSelection.selection;
  }

  async *#completed(
    batches: AsyncIterable<Message[]> | Iterable<Message[]>,
    isWanted?: (message: Message) => boolean,
    fromIndex = false,
  ): AsyncGenerator<Message[]> {
    const { past, files, watches } = this.#parts;
    // An open database stays that of its backup, but the index follows the next pull.
    const throwIfMixed = (): void => {
      for (const watch of watches) {
        if (past || fromIndex) watch.check();
        else watch.throwIfNoticed();
      }
    };
    for await (const batch of batches) {
      past?.addLostVersions(batch);
      const wanted = isWanted ? batch.filter(isWanted) : batch;
      await files.check(wanted);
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
