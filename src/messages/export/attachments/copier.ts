import { join } from "node:path";
import type { Readable } from "node:stream";
import { hasCode, messageOf, throwIfCancelled } from "../../../core/errors.js";
import type { Attachment, Message } from "../../model/index.js";
import type { FoundFile } from "../../model/source.js";
import { AttachmentChecker } from "../../query/attachments.js";
import { plainFile } from "../../query/places.js";
import type { MessageView } from "../../query/view.js";
import { nameAttachment } from "../names.js";
import type { ExportFolder } from "../output/folder.js";
import type { ExportOptions, ExportWarning } from "../types.js";
import { chooseExtension, isHeic, SIGNATURE_BYTES } from "./file-types.js";
import { HeicConverter } from "./heic.js";

/** Where an attachment is, relative to the export's folder. */
export interface Copy {
  exportedPath: string;
  /** The JPEG or PNG made from a HEIC file. */
  convertedPath?: string | undefined;
}

interface Candidate {
  size: number | null;
  open(): Readable;
}

/** A failure to read one attachment, which an export outlives, unlike a failure to write. */
export class UnreadableAttachment extends Error {}

export class AttachmentCopier {
  readonly warnings: ExportWarning[] = [];
  readonly #source: MessageView;
  readonly #folder: ExportFolder;
  readonly #earlier: AttachmentChecker;
  readonly #heic: HeicConverter | undefined;
  readonly #signal: AbortSignal | undefined;

  constructor(source: MessageView, folder: ExportFolder, { convertHeic, signal }: ExportOptions) {
    this.#source = source;
    this.#folder = folder;
    this.#earlier = new AttachmentChecker({ file: (attachment) => this.#earlierCopy(attachment) });
    this.#heic = convertHeic ? new HeicConverter() : undefined;
    this.#signal = signal;
  }

  /** What no source has any more is not missing if an earlier export left it in the folder. */
  recover(messages: readonly Message[]): Promise<void> {
    return this.#earlier.check(messages);
  }

  /** From the source, else from the first sound copy in another snapshot or in this folder. */
  async copy(attachment: Attachment, subfolder: string, sentAt: Date | undefined): Promise<Copy> {
    let failure: UnreadableAttachment | undefined;
    for await (const file of this.#candidates(attachment)) {
      try {
        const copy = await this.#copy(file, attachment, subfolder, sentAt);
        if (failure && !hasCode(failure.cause, "NOT_FOUND")) {
          const reason = `Another copy of ${attachment.name} was taken. ${failure.message}`;
          this.warnings.push({ kind: "damaged-attachment", messageGuid: attachment.messageGuid, reason });
        }
        return copy;
      } catch (error) {
        if (!(error instanceof UnreadableAttachment)) throw error;
        failure ??= error;
      }
    }
    throw failure;
  }

  async close(): Promise<void> {
    await this.#heic?.stop();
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
      return { exportedPath, convertedPath: await this.#convert(attachment, exportedPath, sentAt) };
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

  async #convert(
    attachment: Attachment,
    original: string,
    sentAt: Date | undefined,
  ): Promise<string | undefined> {
    if (!this.#heic || !isHeic(original)) return undefined;
    const path = original.replace(/\w+$/, attachment.isSticker ? "png" : "jpg");
    if (this.#folder.check(path)) {
      this.#folder.keep(path);
      return path;
    }
    let picture: Uint8Array;
    try {
      picture = await this.#heic.convert(
        join(this.#folder.root, original),
        attachment.isSticker ? "PNG" : "JPEG",
      );
    } catch {
      const reason = `${attachment.name} could not be converted, so it is there only as HEIC.`;
      this.warnings.push({ kind: "unconverted-attachment", messageGuid: attachment.messageGuid, reason });
      return undefined;
    }
    await this.#folder.save(path, picture, sentAt);
    return path;
  }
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
