import { createReadStream } from "node:fs";
import { join } from "node:path";
import { type BatchProgress, convertAll } from "../../../convert/batch.js";
import { NEEDS_FFMPEG } from "../../../convert/converter.js";
import { isCutShort } from "../../../convert/cut-short.js";
import { type MediaKind, type Plan, planConversion } from "../../../convert/plan.js";
import { hasCode } from "../../../core/errors.js";
import type { Attachment } from "../../model/index.js";
import type { ExportFolder } from "../output/folder.js";
import type { ExportWarning } from "../types.js";

/** Where an attachment is, relative to the export's folder. */
export interface Copy {
  exportedPath: string;
  /** The copy that every browser shows or plays, if the original is not such a file. */
  convertedPath?: string | undefined;
}

interface Request {
  plan: Plan;
  attachment: Pick<Attachment, "name" | "messageGuid">;
  copy: Copy;
  sentAt: Date | undefined;
}

/** Puts a converted copy beside each exported file that needs one, and notes it in that file's `Copy`. */
export class Conversions {
  readonly #warnings: ExportWarning[] = [];
  readonly #wantingFfmpeg: ExportWarning[] = [];
  readonly #folder: ExportFolder;
  readonly #kinds: readonly MediaKind[];
  readonly #waiting: Request[] = [];

  constructor(folder: ExportFolder, kinds: readonly MediaKind[]) {
    this.#folder = folder;
    this.#kinds = kinds;
  }

  /** Those for want of ffmpeg come last, since every Live Photo has one. */
  get warnings(): ExportWarning[] {
    return [...this.#warnings, ...this.#wantingFfmpeg];
  }

  get hasWork(): boolean {
    return this.#waiting.length > 0;
  }

  /** Takes an earlier export's work at once. Anything else waits for `finish`. */
  request({ name, messageGuid, isSticker }: Attachment, copy: Copy, sentAt: Date | undefined): void {
    const original = join(this.#folder.root, copy.exportedPath);
    if (isCutShort(original)) {
      const reason = `${name} is cut short, so its end is missing.`;
      this.#warnings.push({ kind: "damaged-attachment", messageGuid, reason });
    }
    const plan = planConversion(original, isSticker);
    if (!plan || !this.#kinds.includes(plan.kind)) return;
    const request = { plan, attachment: { name, messageGuid }, copy, sentAt };
    const earlier = plan.extensions
      .flatMap((extension) => this.#placesFor(copy, extension))
      .find((path) => this.#folder.check(path) && this.#folder.wroteLater(path, copy.exportedPath));
    if (earlier) {
      this.#folder.keep(earlier);
      copy.convertedPath = earlier;
    } else if (plan.methods.length === 0) this.#warn(request, NEEDS_FFMPEG);
    else this.#waiting.push(request);
  }

  /** When this is done, every copy is whole on disk, or has a warning. */
  finish(signal: AbortSignal | undefined, onProgress: (progress: BatchProgress) => void): Promise<void> {
    return convertAll(this.#waiting.splice(0), {
      signal,
      onProgress,
      take: (request, made, extension) => this.#save(request, made, extension),
      onFailure: (request, reason) => this.#warn(request, reason),
    });
  }

  async #save(request: Request, made: string, extension: string): Promise<void> {
    const [path] = this.#placesFor(request.copy, extension);
    if (!path) return this.#warn(request, "files that no export wrote are in the way");
    await this.#folder.write(
      path,
      async (draft) => {
        for await (const chunk of createReadStream(made)) draft.write(chunk);
      },
      request.sentAt,
    );
    request.copy.convertedPath = path;
  }

  /** The second name is for when the original has the first, or a copy that the user made or changed. */
  #placesFor({ exportedPath }: Copy, extension: string): string[] {
    const stem = exportedPath.replace(/\.\w+$/, "");
    return [stem + extension, `${stem}.converted${extension}`].filter(
      (path) => path.toLowerCase() !== exportedPath.toLowerCase() && this.#isReplaceable(path),
    );
  }

  #isReplaceable(path: string): boolean {
    try {
      this.#folder.check(path);
      return true;
    } catch (error) {
      if (hasCode(error, "OUTPUT_EXISTS")) return false;
      throw error;
    }
  }

  #warn({ attachment: { name, messageGuid } }: Request, why: string): void {
    const reason = `${name} could not be converted: ${why}.`;
    const list = why === NEEDS_FFMPEG ? this.#wantingFfmpeg : this.#warnings;
    list.push({ kind: "unconverted-attachment", messageGuid, reason });
  }
}
