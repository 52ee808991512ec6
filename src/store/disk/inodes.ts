import { closeSync, constants, fstatSync, lstatSync, openSync, readdirSync, statfsSync } from "node:fs";
import { endianness } from "node:os";
import { ifReadable } from "../../core/files.js";
import { readEntries } from "./native.js";

/** ext4, XFS, btrfs and tmpfs, whose folders are known to list each file with its true number. */
const NUMBERS_ITS_ENTRIES = [0xef53, 0x58465342, 0x9123683e, 0x01021994];
/** Where `struct linux_dirent64` has its length, its type and its name. It begins with the inode's number. */
const [LENGTH_AT, TYPE_AT, NAME_AT] = [16, 18, 19];
const [UNKNOWN_TYPE, REGULAR_FILE] = [0, 8];
const block = Buffer.allocUnsafe(64 * 1024);

/** Equal for two links to one regular file, and for no others. Nothing for what is no such file, or not known. */
type Inodes = Map<string, string | undefined>;

/** Every name in a folder, and whether it is a link to the file of that name in `other`. */
export function compareLinks(folder: string, other: string): Map<string, boolean> {
  const others = ifReadable(() => inodesIn(other));
  const shared = new Map<string, boolean>();
  for (const [name, inode] of inodesIn(folder))
    shared.set(name, inode !== undefined && inode === others?.get(name));
  return shared;
}

const inodesIn = (folder: string): Inodes => listedInodes(folder) ?? examinedInodes(folder);

function examinedInodes(folder: string): Inodes {
  const inodeOf = (name: string): string | undefined => {
    const stats = ifReadable(() => lstatSync(`${folder}/${name}`, { bigint: true }));
    // Some shares number no file, or give several the same number.
    if (!stats?.isFile() || stats.nlink < 2 || stats.ino === 0n) return undefined;
    return `${stats.dev} ${stats.ino} ${stats.size} ${stats.mtimeNs}`;
  };
  return new Map(readdirSync(folder).map((name) => [name, inodeOf(name)]));
}

/** Takes a few system calls for a folder, in place of one for each file. */
function listedInodes(folder: string): Inodes | undefined {
  if (process.platform !== "linux" || endianness() !== "LE") return undefined;
  if (!NUMBERS_ITS_ENTRIES.includes(statfsSync(folder).type)) return undefined;
  const fd = openSync(folder, constants.O_RDONLY | constants.O_DIRECTORY);
  try {
    const { dev } = fstatSync(fd);
    const inodes: Inodes = new Map();
    for (let size = readEntries(fd, block); size !== 0; size = readEntries(fd, block)) {
      if (size < 0) return undefined;
      for (let at = 0; at < size; at += block.readUInt16LE(at + LENGTH_AT)) {
        // Older formats of these file systems do not list types.
        if (block[at + TYPE_AT] === UNKNOWN_TYPE) return undefined;
        const name = block.toString("utf8", at + NAME_AT, block.indexOf(0, at + NAME_AT));
        const inode = `${dev} ${block.readUInt32LE(at + 4)} ${block.readUInt32LE(at)}`;
        if (name !== "." && name !== "..")
          inodes.set(name, block[at + TYPE_AT] === REGULAR_FILE ? inode : undefined);
      }
    }
    return inodes;
  } finally {
    closeSync(fd);
  }
}
