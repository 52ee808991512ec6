import { hasCode } from "../../core/errors.js";
import { UniqueFileNames } from "../../core/file-names.js";
import type { FoundFile } from "../../messages/model/source.js";
import type { Content } from "./content.js";

const PROBLEMS_NAME = "_NOT COMPLETE - read me.txt";
/** What the classic end of a zip can count. */
const MOST_COUNTED = 0xffff;
const END = { zip64Bytes: 76, zip64Signature: 0x06064b50, locatorSignature: 0x07064b50 };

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
  modifiedAt: Date;
  file(): FoundFile;
}

/** A zip file, made as it is read. It goes on after a damaged file, and then ends with a note that names each. */
export function zipContent(
  name: string,
  entries: Iterable<ZipEntry> | AsyncIterable<ZipEntry>,
  notes: readonly string[],
): Content {
  let count = 0;
  async function* files(): AsyncGenerator<{
    name: string;
    input: AsyncIterable<Buffer> | string;
    lastModified?: Date;
  }> {
    const problems = [...notes];
    const safePath = safePaths();
    for await (const { names, modifiedAt, file } of entries) {
      const path = safePath(names);
      const input = remainsOf(file, (message) => problems.push(`${path}: ${message}`));
      const year = modifiedAt.getFullYear();
      // A zip file has room for these years only.
      const lastModified = year >= 1980 && year < 2108 ? modifiedAt : new Date(1980, 0, 1);
      count++;
      try {
        yield { name: path, input, lastModified };
      } finally {
        await input.return(undefined);
      }
    }
    if (problems.length === 0) return;
    count++;
    yield { name: safePath([PROBLEMS_NAME]), input: `${problems.join("\r\n")}\r\n` };
  }
  return {
    name: `${name}.zip`,
    async *read() {
      const { makeZip } = await import("client-zip");
      const all = files();
      try {
        yield* withWholeCount(makeZip(all), () => count);
      } finally {
        // The library closes nothing when a file fails or the visitor leaves.
        await all.return(undefined);
      }
    },
  };
}

/** The library adds the Zip64 end only above 4 GiB. Without it, some programs unpack 65,535 files and stop. */
async function* withWholeCount(
  zip: AsyncIterable<Uint8Array>,
  count: () => number,
): AsyncGenerator<Uint8Array> {
  let before: Uint8Array | undefined;
  let last: Uint8Array | undefined;
  for await (const chunk of zip) {
    if (last) yield last;
    [before, last] = [last, chunk];
  }
  const end = Buffer.from(last ?? []);
  const hasZip64 =
    before?.length === END.zip64Bytes && Buffer.from(before).readUInt32LE() === END.zip64Signature;
  if (count() >= MOST_COUNTED && !hasZip64)
    yield zip64End(count(), end.readUInt32LE(12), end.readUInt32LE(16));
  yield end;
}

/** The record and its locator, as in sections 4.3.14 and 4.3.15 of PKWARE's APPNOTE. */
function zip64End(count: number, listBytes: number, listStart: number): Buffer {
  const end = Buffer.alloc(END.zip64Bytes);
  end.writeUInt32LE(END.zip64Signature, 0);
  end.writeBigUInt64LE(44n, 4);
  for (const at of [12, 14]) end.writeUInt16LE(45, at);
  for (const [i, value] of [count, count, listBytes, listStart].entries())
    end.writeBigUInt64LE(BigInt(value), 24 + 8 * i);
  end.writeUInt32LE(END.locatorSignature, 56);
  end.writeBigUInt64LE(BigInt(listStart + listBytes), 64);
  end.writeUInt32LE(1, 72);
  return end;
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
