import { buildBinaryPlist } from "../../src/plist/build.js";
import { tapback } from "./payloads.js";
import { appleSeconds, type Columns, type NewChat, numberedGuid, SmsBuilder } from "./sms-builder.js";
import { type Attributes, inPart, type Run } from "./typedstream.js";

export interface PersonalFile {
  domain: string;
  path: string;
  data: Buffer;
}

export interface SentFile {
  name: string;
  mimeType: string | null;
  /** Without it the file is only in iCloud. */
  data?: Buffer;
  attributes?: Attributes;
  /** A link's preview picture, which the text does not mention. */
  isPreview?: boolean;
}

export const OWNER = "+12025550100";
const MINUTE_MS = 60_000;

/** A phone's messages as they are being written: the database, and the attachments' files. */
export class Inbox {
  readonly database = new SmsBuilder();
  readonly files: PersonalFile[] = [];

  /** Stores a picture that no message carries, and gives the columns of `chat` that make it a group's. */
  groupPhoto(data: Buffer): Columns {
    const guid = `group_${numberedGuid(this.files.length)}`;
    const path = `Library/SMS/Attachments/00/00/${guid}/GroupPhotoImage`;
    this.files.push({ domain: "MediaDomain", path, data });
    this.database.addAttachment({ guid, filename: `~/${path}`, transfer_name: "GroupPhotoImage" });
    return { properties: buildBinaryPlist({ groupPhotoGuid: guid }) };
  }
}

/** Writes one chat in order. A sender is a handle's row id, or `undefined` for the owner. */
export class Thread {
  readonly #inbox: Inbox;
  readonly #chat: number;
  readonly #service: string;
  #time = 0;

  constructor(inbox: Inbox, chat: NewChat) {
    this.#inbox = inbox;
    this.#chat = inbox.database.addChat(chat);
    this.#service = chat.service ?? "iMessage";
  }

  /** The time of the next message. */
  get now(): Date {
    return new Date(this.#time);
  }

  on(time: string | number): void {
    this.#time = new Date(time).getTime();
  }

  /** Returns the guid. */
  say(
    from: number | undefined,
    body?: string | Run[],
    columns?: Columns,
    attachments: number[] = [],
  ): string {
    const guid = this.#nextGuid();
    this.#inbox.database.addMessage({
      guid,
      chat: this.#chat,
      from,
      at: this.#time,
      body,
      attachments,
      columns: { service: this.#service, destination_caller_id: OWNER, is_delivered: 1, ...columns },
    });
    this.#time += MINUTE_MS;
    return guid;
  }

  /** A message that was deleted for good: only its guid is left. */
  forget(): void {
    this.#inbox.database.insert("deleted_messages", { guid: this.#nextGuid() });
    this.#time += MINUTE_MS;
  }

  react(from: number | undefined, guid: string, kind: number | string): void {
    this.say(from, "Reacted to a message", tapback(guid, kind));
  }

  send(from: number | undefined, file: SentFile, caption = "", columns?: Columns): string {
    const guid = `at_0_${this.#nextGuid()}`;
    const path = `Library/SMS/Attachments/${guid.slice(5, 7).toLowerCase()}/00/${guid}/${file.name}`;
    if (file.data) this.#inbox.files.push({ domain: "MediaDomain", path, data: file.data });
    const attachment = this.#inbox.database.addAttachment({
      guid,
      filename: `~/${path}`,
      transfer_name: file.name,
      mime_type: file.mimeType,
      total_bytes: file.data?.length ?? 2_480_000,
      created_date: appleSeconds(this.#time),
      is_outgoing: Number(from === undefined),
      hide_attachment: Number(file.isPreview ?? false),
    });
    const body = file.isPreview
      ? [{ text: caption, attributes: inPart(0, { __kIMLinkAttributeName: { url: caption } }) }]
      : [
          {
            text: "\uFFFC",
            attributes: inPart(0, { __kIMFileTransferGUIDAttributeName: guid, ...file.attributes }),
          },
          { text: caption, attributes: inPart(1) },
        ];
    return this.say(from, body, columns, [attachment]);
  }

  /** Depends on chat and time alone, so that a message keeps its guid in every generation. */
  #nextGuid(): string {
    return numberedGuid((this.#time / MINUTE_MS) * 16 + this.#chat);
  }
}
