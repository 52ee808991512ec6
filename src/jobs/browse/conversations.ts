import type { Unlocker } from "../../backup/keys/unlocker.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { FaceFiles, type Faces } from "../../messages/export/html/faces.js";
import { excerpt } from "../../messages/export/notes.js";
import { attachmentsIn, previewsIn } from "../../messages/model/files.js";
import type { Attachment, Chat, Message } from "../../messages/model/index.js";
import type { Location } from "../../messages/open/locate.js";
import { openView } from "../../messages/open/open-view.js";
import { collect, type Paging, paged } from "../../messages/query/paging.js";
import { searchChats } from "../../messages/query/selection.js";
import type { MessageView } from "../../messages/query/view.js";
import { keyOf, type Slice, sliceOf } from "./slice.js";
import { type Position, readStretch, type Stretch } from "./stretch.js";

const CHATS_AT_A_TIME = 100;
const PREVIEW_LENGTH = 120;
const MOST_REPLIES = 50;
/** While SQLite waits for a busy index, no visitor of this phone is answered. */
const INDEX_WAIT_MS = 500;
const ONLY_INDEX =
  "The store has only the message index of this phone, so messages that are marked as no longer on the phone may still be there.";

export interface ChatRow {
  key: string;
  chat: Pick<Chat, "id" | "name" | "isFiltered" | "lastMessageAt">;
  photo: string | undefined;
  preview: string;
}

export interface ConversationPage extends Stretch {
  key: string;
  chat: Chat;
  faces: Faces;
  quoted: Map<string, Message>;
  replies: Map<string, Message[]>;
}

/** A phone's messages from both apps, with those that only its index still has. */
export class Conversations {
  readonly view: MessageView;
  /** Why deleted messages are left out, if they are. */
  readonly withoutHistory: IbackupError | undefined;
  readonly historyNotes: string[];
  /** The photos of people and groups, by the paths in `Faces`. */
  readonly photos = new Map<string, Uint8Array>();
  readonly #rows = new Map<Chat, Promise<ChatRow>>();
  #faces: FaceFiles | undefined;
  #byKey: Map<string, Chat> | undefined;

  private constructor(location: Location, view: MessageView, withoutHistory?: IbackupError) {
    this.view = view;
    this.withoutHistory = withoutHistory;
    this.historyNotes = withoutHistory
      ? [`Messages that are no longer on the phone are left out. ${withoutHistory.message}`]
      : "onlyIndex" in location
        ? [ONLY_INDEX]
        : [];
  }

  /** An index that is damaged, busy or locked must not hide the backup's own messages. */
  static async open(location: Location, password: Unlocker): Promise<Conversations> {
    const options = { app: "all", password, indexWaitMs: INDEX_WAIT_MS } as const;
    try {
      return new Conversations(location, await openView(location, { ...options, history: true }));
    } catch (error) {
      if (!(error instanceof IbackupError) || "onlyIndex" in location || hasCode(error, "NOT_FOUND"))
        throw error;
      return new Conversations(location, await openView(location, options), error);
    }
  }

  /** What could not be read so far. Damage to one message is marked on it. */
  notes(): string[] {
    const { withoutHistory } = this;
    const warnings = this.view
      .warnings()
      .filter(
        ({ messageGuid, kind }) => messageGuid === null && !(withoutHistory && kind === "unusable-index"),
      );
    return [...this.historyNotes, ...warnings.map(({ reason }) => reason)];
  }

  /** The latest first, and filtered senders after all others. With `words`, those whose names have them. */
  async chats(offset: number, words?: string): Promise<Slice<ChatRow>> {
    const all = words === undefined ? this.view.chats() : searchChats(this.view.chats(), words);
    const slice = sliceOf(
      all.toSorted((a, b) => Number(a.isFiltered) - Number(b.isFiltered)),
      offset,
      CHATS_AT_A_TIME,
    );
    const items: ChatRow[] = [];
    for (const chat of slice.items) {
      if (!this.#rows.has(chat)) this.#rows.set(chat, this.#row(chat));
      items.push(await (this.#rows.get(chat) as Promise<ChatRow>));
    }
    return { ...slice, items };
  }

  async search(
    words: string,
    paging: Paging,
    signal: AbortSignal,
  ): Promise<{ message: Message; chatName: string }[]> {
    const found = await collect(paged(this.view.search(words, {}, false, signal), paging, (batch) => batch));
    return found.map((message) => ({ message, chatName: this.view.chatName(message.chatId) }));
  }

  chat(key: string): Chat {
    this.#byKey ??= new Map(this.view.chats().map((chat) => [keyOf(chat.id), chat]));
    const chat = this.#byKey.get(key);
    if (chat) return chat;
    throw notThere("conversation");
  }

  /** Without a key, the conversation of the message that `position` names. */
  async page(key: string | undefined, position: Position): Promise<ConversationPage> {
    const { view } = this;
    const found = "around" in position ? await this.#message(position.around) : undefined;
    const chat = this.chat(key ?? keyOf(found?.chatId ?? ""));
    const stretch = await readStretch(view, chat, position, found);
    const [quoted, replies] = [new Map<string, Message>(), new Map<string, Message[]>()];
    for (const { guid, replyTo, replyCount } of stretch.messages) {
      const root = replyTo && !quoted.has(replyTo) && (await view.message(replyTo));
      if (root) quoted.set(root.guid, root);
      if (replyCount === 0) continue;
      const answers = await Promise.all(
        view
          .repliesTo(guid)
          .slice(0, MOST_REPLIES)
          .map((reply) => view.message(reply)),
      );
      replies.set(
        guid,
        answers.flatMap((answer) => answer ?? []),
      );
    }
    return { ...stretch, key: keyOf(chat.id), chat, faces: await this.#facesOf(chat), quoted, replies };
  }

  async attachment(messageGuid: string, key: string): Promise<Attachment> {
    const message = await this.#message(messageGuid);
    const attachment = [...attachmentsIn(message), ...previewsIn(message)].find(
      ({ guid }) => keyOf(guid) === key,
    );
    if (attachment) return attachment;
    throw notThere("attachment");
  }

  async #message(guid: string): Promise<Message> {
    const message = await this.view.message(guid);
    if (message) return message;
    throw notThere("message");
  }

  async #row(chat: Chat): Promise<ChatRow> {
    const { id, name, isFiltered, lastMessageAt, isGroup } = chat;
    const since = lastMessageAt === null ? undefined : new Date(lastMessageAt);
    const [last] = await collect(
      paged(this.view.messages(id, { since }, true), { limit: 1 }, (batch) => batch),
    );
    const faces = await this.#facesOf(isGroup ? { ...chat, participants: [], formerParticipants: [] } : chat);
    const preview = last ? excerpt(last, PREVIEW_LENGTH) : "";
    return { key: keyOf(id), chat: { id, name, isFiltered, lastMessageAt }, photo: faces.chat, preview };
  }

  #facesOf(chat: Chat): Promise<Faces> {
    this.#faces ??= new FaceFiles(this.view.photos(), {
      save: async (path, data) => void this.photos.set(path, Buffer.from(data)),
    });
    return this.#faces.of(chat);
  }
}

const notThere = (what: string): IbackupError =>
  new IbackupError("NOT_FOUND", `There is no such ${what}.`, {
    hint: "Choose one from the list of conversations.",
  });
