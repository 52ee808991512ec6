// What a browser is sent: a file as it is, or a copy that it can show or play.
import { closeSync, openSync } from "node:fs";
import { plainLength, plainRange } from "../../backup/plain-range.js";
import { IbackupError, throwIfCancelled } from "../../core/errors.js";
import type { FoundFile } from "../../messages/model/source.js";

export interface Content {
  name: string;
  /** Set only for what a browser shows or plays, and can run no script in. */
  type?: string | undefined;
  /** Without it, `read` gives all there is, and only once. */
  size?: number | undefined;
  read(start: number, end: number): Iterable<Uint8Array> | AsyncIterable<Uint8Array>;
  close?(): void;
}

/** Reads the file through first, so that damage is an error and not a bad download. */
export async function checkedContent(name: string, file: FoundFile, signal?: AbortSignal): Promise<Content> {
  let doubt: string | undefined;
  const content = await uncheckedContent(name, file);
  try {
    let size = 0;
    for await (const chunk of file.open((reason) => (doubt = reason))) {
      throwIfCancelled(signal);
      size += chunk.length;
    }
    if (doubt !== undefined) throw new IbackupError("BACKUP_DAMAGED", doubt);
    return { ...content, size };
  } catch (error) {
    content.close?.();
    throw error;
  }
}

export async function uncheckedContent(name: string, file: FoundFile): Promise<Content> {
  const stored = await file.stored?.();
  if (stored) return { name, ...descriptorContent(openSync(stored.path, "r"), stored.key) };
  return bufferContent(name, Buffer.concat(await file.open().toArray()));
}

export function bufferContent(name: string, bytes: Uint8Array, type?: string): Content {
  return { name, type, size: bytes.length, read: (start, end) => [bytes.subarray(start, end)] };
}

/** Takes over the descriptor. */
export function descriptorContent(fd: number, key?: Buffer): Omit<Content, "name"> {
  return {
    size: plainLength(fd, key),
    read: (start, end) => plainRange(fd, key, start, end),
    close: () => closeSync(fd),
  };
}
