import { closeSync, openSync } from "node:fs";
import { extname, join } from "node:path";
import { Converter } from "../../convert/converter.js";
import { planConversion } from "../../convert/plan.js";
import { IbackupError } from "../../core/errors.js";
import { PRIVATE_FILE, writeFully } from "../../core/files.js";
import { lanes } from "../../core/lanes.js";
import { Shelf } from "../../core/shelf.js";
import { createTemporaryFolder } from "../../core/temporary.js";
import {
  chooseExtension,
  elementFor,
  SIGNATURE_BYTES,
} from "../../messages/export/attachments/file-types.js";
import type { FoundFile } from "../../messages/model/source.js";
import { type Content, checkedContent, descriptorContent, uncheckedContent } from "./content.js";

/** A player asks for many small parts of a recording, and each would have all of it read. */
const MOST_BYTES_TO_CHECK = 8 * 1024 ** 2;
const TYPES: Partial<Record<string, string>> = {
  ".jpg": "image/jpeg",
  ".jpeg": "image/jpeg",
  ".png": "image/png",
  ".gif": "image/gif",
  ".webp": "image/webp",
  ".avif": "image/avif",
  ".bmp": "image/bmp",
  ".mov": "video/mp4",
  ".mp4": "video/mp4",
  ".m4v": "video/mp4",
  ".3gp": "video/mp4",
  ".webm": "video/webm",
  ".m4a": "audio/mp4",
  ".mp3": "audio/mpeg",
  ".aac": "audio/aac",
  ".wav": "audio/wav",
  ".flac": "audio/flac",
};

export interface Original {
  /** Tells it from every other file. */
  key: string;
  name: string;
  file: FoundFile;
  isSticker?: boolean | undefined;
}

/** Gives pictures, sound and video as a browser can use them, converting them as an export does. */
export class Playables {
  readonly #signal: AbortSignal;
  /** A video takes minutes, and must not hold up the pictures. */
  readonly #lanes = { brief: lanes(2), long: lanes(1) };
  /** The latest copies, in files that have no name. */
  readonly #copies = new Shelf<Content | undefined>({
    most: 32,
    idleMs: 5 * 60_000,
    close: (copy) => copy?.close?.(),
  });

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  /** Some browsers play what others cannot, so a recording is converted only on request, unless none plays it. */
  async open(original: Original, convert: boolean): Promise<Content> {
    const { name, file } = original;
    const isLong = file.size > MOST_BYTES_TO_CHECK && elementFor(name) !== "img";
    const content = await (isLong ? uncheckedContent : checkedContent)(name, file);
    const extension = chooseExtension(extname(name), await headOf(content)).toLowerCase();
    const asItIs = { ...content, type: TYPES[extension] };
    if (asItIs.type && !convert) return asItIs;
    try {
      if (!elementFor(extension) && extension !== ".avi") throw notPlayable(name);
      const lane = this.#lanes[asItIs.type?.startsWith("video") || extension === ".avi" ? "long" : "brief"];
      const { value, giveBack } = await this.#copies.borrow(original.key, () =>
        lane(() => this.#convert(original)),
      );
      if (value) {
        content.close?.();
        return { ...value, close: giveBack };
      }
      giveBack();
      return asItIs;
    } catch (error) {
      content.close?.();
      throw error;
    }
  }

  async #convert({ name, file, isSticker }: Original): Promise<Content | undefined> {
    const folder = createTemporaryFolder();
    const converter = new Converter({ signal: this.#signal });
    try {
      const path = join(folder.path, "original");
      const fd = openSync(path, "wx", PRIVATE_FILE);
      try {
        for await (const chunk of file.open()) writeFully(fd, chunk);
      } finally {
        closeSync(fd);
      }
      const plan = planConversion(path, isSticker);
      return await (plan &&
        converter.convert(plan, (copy, extension) => ({
          ...descriptorContent(openSync(copy, "r")),
          name: name.slice(0, name.length - extname(name).length) + extension,
          type: TYPES[extension],
        })));
    } finally {
      folder.remove();
      await converter.close();
    }
  }
}

async function headOf({ read, size = 0 }: Content): Promise<Buffer> {
  for await (const chunk of read(0, Math.min(size, SIGNATURE_BYTES))) return Buffer.from(chunk);
  return Buffer.alloc(0);
}

const notPlayable = (name: string): IbackupError =>
  new IbackupError("UNSUPPORTED", `${name} is nothing that a browser shows or plays.`, {
    hint: "Download it instead.",
  });
