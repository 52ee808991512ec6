import { setImmediate as nextTurn } from "node:timers/promises";
import { throwIfCancelled } from "../../core/errors.js";
import { TimeZone } from "../../core/time/time-zone.js";
import { MISSING_REASONS } from "../model/describe.js";
import { attachmentsIn, previewsIn } from "../model/files.js";
import type { Attachment, Chat, Message } from "../model/index.js";
import type { PhotoFinder } from "../query/photos.js";
import type { MessageFilter } from "../query/selection.js";
import type { MessageView } from "../query/view.js";
import type { Copy } from "./attachments/conversions.js";
import { AttachmentCopier, UnreadableAttachment } from "./attachments/copier.js";
import { nameChats } from "./names.js";
import type { ExportFolder } from "./output/folder.js";
import type { ExportOptions, ExportWarning, MediaProgress, MissingAttachment } from "./types.js";

export interface Conversation {
  chat: Chat;
  batches: AsyncIterable<Message[]>;
}

/** What every format reads from: the wanted messages, counted and with their attachments in place. */
export class ExportJob {
  readonly source: MessageView;
  readonly options: ExportOptions;
  readonly filter: MessageFilter;
  readonly timeZone: TimeZone;
  readonly chats: ReadonlyMap<string, Chat>;
  readonly counts = { messages: 0, attachments: 0, converted: 0 };
  readonly exportedChatIds = new Set<string>();
  readonly missing: MissingAttachment[] = [];
  readonly #fileNames: ReadonlyMap<string, string>;
  readonly #copier: AttachmentCopier | undefined;
  readonly #copies = new WeakMap<Attachment, Copy>();
  readonly #absences = new WeakMap<Attachment, string>();
  readonly #total: number;
  readonly #warnings: ExportWarning[] = [];
  readonly #copiesRecordings: boolean;
  #hasCopiedAll = false;

  /** A folder that is not kept needs no sound and no video. */
  constructor(source: MessageView, options: ExportOptions, folder: ExportFolder | undefined, isKept = true) {
    this.#copiesRecordings = isKept;
    this.source = source;
    this.filter = options.filter ?? {};
    this.timeZone = new TimeZone(options.timeZone);
    this.chats = new Map(source.chats(this.filter).map((chat) => [chat.id, chat]));
    this.options = options;
    this.#fileNames = nameChats(source.chats());
    this.#total = [...this.chats.values()].reduce((sum, chat) => sum + chat.messageCount, 0);
    if (folder && options.attachments !== false) this.#copier = new AttachmentCopier(source, folder, options);
  }

  /** Undefined if the filter picks among a conversation's messages, so that only reading can tell. */
  get expectedMessages(): number | undefined {
    const { from, since, until, hasAttachment } = this.filter;
    return (from ?? since ?? until ?? hasAttachment) === undefined ? this.#total : undefined;
  }

  /** The conversations in which the filter leaves any messages. */
  async *conversations(chats: Iterable<Chat> = this.chats.values()): AsyncGenerator<Conversation> {
    for (const chat of chats) {
      const rest = this.messages(chat.id);
      try {
        const first = await rest.next();
        if (!first.done) yield { chat, batches: prepend(first.value, rest) };
      } finally {
        await rest.return();
      }
    }
  }

  /** The messages of one conversation, or of all in order of time. */
  async *messages(chatId?: string): AsyncGenerator<Message[], void> {
    for await (const batch of this.source.messages(chatId, this.filter)) {
      // Reading and writing are synchronous, so a signal is noticed only here.
      await nextTurn();
      throwIfCancelled(this.options.signal);
      await this.#copier?.recover(batch);
      for (const message of batch) {
        this.exportedChatIds.add(message.chatId);
        for (const attachment of attachmentsIn(message)) await this.#place(attachment, message, true);
        for (const preview of previewsIn(message)) await this.#place(preview, message, false);
        this.counts.messages++;
      }
      this.#reportProgress();
      yield batch;
    }
  }

  photos(): PhotoFinder | undefined {
    return this.options.attachments === false ? undefined : this.source.photos();
  }

  fileNameOf(chatId: string): string {
    return this.#fileNames.get(chatId) ?? "Unnamed";
  }

  copyOf(attachment: Attachment): Copy | undefined {
    return this.#copies.get(attachment);
  }

  /** Why an attachment is missing, if it is. */
  absenceOf(attachment: Attachment): string | undefined {
    return this.#absences.get(attachment);
  }

  warnings(): ExportWarning[] {
    return [...this.source.warnings(), ...(this.#copier?.warnings ?? []), ...this.#warnings];
  }

  warn(kind: ExportWarning["kind"], reason: string): void {
    this.#warnings.push({ kind, messageGuid: null, reason });
  }

  reportPrinting(printing: number): void {
    this.options.onProgress?.({ messages: this.counts.messages, total: this.#total, printing });
  }

  #isWanted({ kind }: Attachment): boolean {
    return this.#copiesRecordings || (kind !== "video" && kind !== "audio");
  }

  async #place(attachment: Attachment, message: Message, isCounted: boolean): Promise<void> {
    const { chatId, sentAt } = message;
    const noteMissing = (reason: MissingAttachment["reason"], explanation: string): void => {
      const { guid, name, messageGuid } = attachment;
      this.#absences.set(attachment, explanation);
      if (isCounted) this.missing.push({ guid, name, messageGuid, chatId, sentAt, reason, explanation });
    };
    if (attachment.missing) return noteMissing(attachment.missing, MISSING_REASONS[attachment.missing]);
    if (!this.#copier || !this.#isWanted(attachment)) return;
    try {
      this.#copies.set(attachment, await this.#copy(this.#copier, attachment, message));
      if (isCounted) this.counts.attachments++;
    } catch (error) {
      if (!(error instanceof UnreadableAttachment)) throw error;
      noteMissing("unreadable", `could not be read (${error.message})`);
    }
    this.#reportProgress();
    const conversions = this.#copier.waitingConversions;
    if (conversions) {
      if (!this.#hasCopiedAll) await this.#copyAll(this.#copier);
      await conversions.finish(this.options.signal, (progress) =>
        this.#reportProgress({ step: "converting", ...progress }),
      );
    }
    if (isCounted && this.copyOf(attachment)?.convertedPath) this.counts.converted++;
  }

  /**
   * A page must know what came of its pictures. So the first file to convert makes all others be
   * fetched too, which keeps every core busy and tells how much work there is.
   */
  async #copyAll(copier: AttachmentCopier): Promise<void> {
    this.#hasCopiedAll = true;
    let done = 0;
    const total = this.#total;
    for await (const batch of this.source.messages(undefined, this.filter)) {
      await nextTurn();
      throwIfCancelled(this.options.signal);
      await copier.recover(batch);
      for (const message of batch) {
        done++;
        for (const attachment of [...attachmentsIn(message), ...previewsIn(message)]) {
          if (attachment.missing || !this.#isWanted(attachment)) continue;
          await this.#copy(copier, attachment, message).catch((error: unknown) => {
            // It is reported when its message has its turn.
            if (!(error instanceof UnreadableAttachment)) throw error;
          });
          this.#reportProgress({ step: "copying", done, total, fraction: done / total });
        }
      }
    }
  }

  #copy(copier: AttachmentCopier, attachment: Attachment, { chatId, sentAt }: Message): Promise<Copy> {
    const subfolder = `attachments/${this.fileNameOf(chatId)}`;
    return copier.copy(attachment, subfolder, sentAt ? new Date(sentAt) : undefined);
  }

  #reportProgress(media?: MediaProgress): void {
    this.options.onProgress?.({
      messages: this.counts.messages,
      total: this.#total,
      ...(media && { media }),
    });
  }
}

async function* prepend<T>(first: T, rest: AsyncIterable<T>): AsyncGenerator<T> {
  yield first;
  yield* rest;
}
