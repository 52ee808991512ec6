// What a browser is sent: a file as it is, a copy that it can show or play, or several files as one.
import { closeSync, openSync } from "node:fs";
import { plainLength, plainRange } from "../../backup/plain-range.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { UniqueFileNames } from "../../core/file-names.js";
import type { FoundFile } from "../../messages/model/source.js";

const PROBLEMS_NAME = "_NOT COMPLETE - read me.txt";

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
export async function checkedContent(name: string, file: FoundFile): Promise<Content> {
  let doubt: string | undefined;
  const content = await uncheckedContent(name, file);
  try {
    let size = 0;
    for await (const chunk of file.open((reason) => (doubt = reason))) size += chunk.length;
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

/** All that can be read of a file. Damage is told to `onProblem`, and ends it. */
async function* remainsOf(
  file: () => FoundFile,
  onProblem: (message: string) => void,
): AsyncGenerator<Buffer> {
  try {
    yield* file().open(onProblem);
  } catch (error) {
    if (!hasCode(error, "BACKUP_DAMAGED", "NOT_FOUND")) throw error;
    onProblem(error.message);
  }
}

export interface ZipEntry {
  /** Its folders and its name, as untrusted text. */
  names: readonly string[];
  modifiedAt?: Date | null | undefined;
  file(): FoundFile;
}

/** A zip file, made as it is read. It goes on after a damaged file, and then ends with a note that names each. */
export function zipContent(
  name: string,
  entries: Iterable<ZipEntry> | AsyncIterable<ZipEntry>,
  notes: readonly string[],
): Content {
  async function* files(): AsyncGenerator<{
    name: string;
    input: AsyncIterable<Buffer> | string;
    lastModified?: Date;
  }> {
    const problems = [...notes];
    const safePath = safePaths();
    for await (const { names, modifiedAt, file } of entries) {
      const input = remainsOf(file, (message) => problems.push(message));
      const year = modifiedAt?.getFullYear() ?? 0;
      // A zip file has room for these years only.
      const lastModified = year >= 1980 && year < 2108 ? (modifiedAt as Date) : new Date(1980, 0, 1);
      yield { name: safePath(names), input, lastModified };
    }
    if (problems.length > 0) yield { name: safePath([PROBLEMS_NAME]), input: `${problems.join("\r\n")}\r\n` };
  }
  return {
    name: `${name}.zip`,
    async *read() {
      const { makeZip } = await import("client-zip");
      yield* makeZip(files());
    },
  };
}

/** Gives each file a path of its own that every system accepts. */
function safePaths(): (names: readonly string[]) => string {
  interface Folder {
    path: string;
    taken: UniqueFileNames;
    children: Map<string, Folder>;
  }
  const newFolder = (path: string): Folder => ({ path, taken: new UniqueFileNames(), children: new Map() });
  const top = newFolder("");
  return (names) => {
    let folder = top;
    for (const name of names.slice(0, -1)) {
      const child = folder.children.get(name) ?? newFolder(`${folder.path}${folder.taken.claim(name)}/`);
      folder.children.set(name, child);
      folder = child;
    }
    return folder.path + folder.taken.claim(names.at(-1) ?? "");
  };
}
