import type { Readable } from "node:stream";
import type { MediaKind } from "../../../convert/plan.js";
import { hasCode, messageOf, throwIfCancelled } from "../../../core/errors.js";
import type { Attachment, Message } from "../../model/index.js";
import type { FoundFile } from "../../model/source.js";
import { AttachmentChecker } from "../../query/attachments.js";
import { plainFile } from "../../query/places.js";
import type { MessageView } from "../../query/view.js";
import { nameAttachment } from "../names.js";
import type { ExportFolder } from "../output/folder.js";
import type { ExportOptions, ExportWarning } from "../types.js";
import type { Conversions, Copy } from "./conversions.js";
import { chooseExtension, SIGNATURE_BYTES } from "./file-types.js";

interface Candidate {
  size: number | null;
  open(): Readable;
}

/** A failure to read one attachment, which an export outlives, unlike a failure to write. */
export class UnreadableAttachment extends Error {}

export class AttachmentCopier {
  readonly #warnings: ExportWarning[] = [];
  readonly #source: MessageView;
  readonly #folder: ExportFolder;
  readonly #earlier: AttachmentChecker;
  readonly #kinds: readonly MediaKind[];
  /** Kept only when converting, for which the attachments are gone through twice. */
  readonly #copies = new Map<string, Copy>();
  readonly #signal: AbortSignal | undefined;

  #conversions: Conversions | undefined;

  constructor(source: MessageView, folder: ExportFolder, options: ExportOptions) {
    this.#source = source;
    this.#folder = folder;
    this.#earlier = new AttachmentChecker({ file: (attachment) => this.#earlierCopy(attachment) });
    this.#kinds = kindsToConvert(options);
    this.#signal = options.signal;
  }

  get warnings(): ExportWarning[] {
    return [...this.#warnings, ...(this.#conversions?.warnings ?? [])];
  }

  /** Undefined unless some of the copies so far wait to be converted. */
  get waitingConversions(): Conversions | undefined {
    return this.#conversions?.hasWork ? this.#conversions : undefined;
  }

  /** What no source has any more is not missing if an earlier export left it in the folder. */
  recover(messages: readonly Message[]): Promise<void> {
    return this.#earlier.check(messages);
  }

  async copy(attachment: Attachment, subfolder: string, sentAt: Date | undefined): Promise<Copy> {
    if (this.#kinds.length === 0) return this.#copyFirstSound(attachment, subfolder, sentAt);
    const key = `${subfolder}/${nameAttachment(attachment).stem}`;
    let copy = this.#copies.get(key);
    if (!copy) {
      copy = await this.#copyFirstSound(attachment, subfolder, sentAt);
      this.#copies.set(key, copy);
      this.#conversions ??= new (await import("./conversions.js")).Conversions(this.#folder, this.#kinds);
      this.#conversions.request(attachment, copy, sentAt);
    }
    return copy;
  }

  /** From the source, else from the first sound copy in another snapshot or in this folder. */
  async #copyFirstSound(attachment: Attachment, subfolder: string, sentAt: Date | undefined): Promise<Copy> {
    let failure: UnreadableAttachment | undefined;
    for await (const file of this.#candidates(attachment)) {
      try {
        const copy = await this.#copy(file, attachment, subfolder, sentAt);
        if (failure && !hasCode(failure.cause, "NOT_FOUND")) {
          const reason = `Another copy of ${attachment.name} was taken. ${failure.message}`;
          this.#warnings.push({ kind: "damaged-attachment", messageGuid: attachment.messageGuid, reason });
        }
        return copy;
      } catch (error) {
        if (!(error instanceof UnreadableAttachment)) throw error;
        failure ??= error;
      }
    }
    throw failure;
  }

  async *#candidates(attachment: Attachment): AsyncGenerator<Candidate> {
    yield { size: attachment.size, open: () => this.#source.readAttachment(attachment) };
    yield* this.#source.spareCopies(attachment);
    const earlier = this.#earlierCopy(attachment);
    if (earlier) yield earlier;
  }

  #earlierCopy(attachment: Attachment): FoundFile | undefined {
    const path = this.#folder.findAttachment(nameAttachment(attachment).stem);
    return path === undefined ? undefined : plainFile(path);
  }

  /** A copy that an earlier export made is kept if it has the right size. */
  async #copy(
    file: Candidate,
    attachment: Attachment,
    subfolder: string,
    sentAt: Date | undefined,
  ): Promise<Copy> {
    const { stem, extension } = nameAttachment(attachment);
    const chunks = this.#read(file);
    try {
      const head = await readHead(chunks);
      const exportedPath = `${subfolder}/${stem}${chooseExtension(extension, head)}`;
      if (this.#folder.check(exportedPath) === file.size) this.#folder.keep(exportedPath);
      else {
        await this.#folder.write(
          exportedPath,
          async (draft) => {
            draft.write(head);
            for await (const chunk of chunks) draft.write(chunk);
          },
          sentAt,
        );
      }
      return { exportedPath };
    } finally {
      await chunks.return();
    }
  }

  async *#read(file: Candidate): AsyncGenerator<Buffer, void> {
    try {
      for await (const chunk of file.open()) {
        throwIfCancelled(this.#signal);
        yield chunk;
      }
    } catch (error) {
      throwIfCancelled(this.#signal);
      throw new UnreadableAttachment(messageOf(error), { cause: error });
    }
  }
}

/** Pages get what they can show. The formats for programs get nothing unasked. */
function kindsToConvert({ format, convert, convertHeic }: ExportOptions): MediaKind[] {
  const isForPrograms = ["txt", "csv", "json", "jsonl"].includes(format);
  if (!(convert ?? convertHeic ?? !isForPrograms)) return [];
  return convert || format === "html" ? ["picture", "sound", "video"] : ["picture"];
}

async function readHead(chunks: AsyncIterator<Buffer, void>): Promise<Buffer> {
  let head = Buffer.alloc(0);
  while (head.length < SIGNATURE_BYTES) {
    const { value } = await chunks.next();
    if (!value) break;
    head = Buffer.concat([head, value]);
  }
  return head;
}
