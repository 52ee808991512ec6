import {
  closeSync,
  fchownSync,
  fsyncSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  renameSync,
  rmSync,
  statSync,
  unlinkSync,
  writeSync,
} from "node:fs";
import { dirname } from "node:path";
import { errnoOf, isMissing } from "./system-errors.js";

export const PRIVATE_FILE = 0o600;
export const PRIVATE_FOLDER = 0o700;

/** With its parents. Node's own recursive mkdir reports a full or read-only disk as ENOENT. */
export function makePrivateFolder(path: string): void {
  const make = (): void => {
    try {
      mkdirSync(path, PRIVATE_FOLDER);
    } catch (error) {
      if (!ifPresent(() => statSync(path))?.isDirectory()) throw error;
    }
  };
  try {
    make();
  } catch (error) {
    if (errnoOf(error) !== "ENOENT" || path === dirname(path)) throw error;
    makePrivateFolder(dirname(path));
    make();
  }
}

/** Links are removed, never followed. Twice as fast as a recursive `rmSync`, which examines every file first. */
export function removeTree(path: string): void {
  if (ifPresent(() => lstatSync(path))?.isDirectory()) {
    for (const entry of readdirSync(path, { withFileTypes: true })) {
      if (entry.isDirectory()) removeTree(`${path}/${entry.name}`);
      else if (process.platform !== "win32") unlinkSync(`${path}/${entry.name}`);
    }
  }
  // On Windows this also gets past read-only files.
  rmSync(path, { recursive: true, force: true });
}

/** Runs a read, and gives `undefined` if what it reads is not there. */
export function ifPresent<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw error;
  }
}

/** As `ifPresent`, for a reader to whom a file that the disk refuses or fails to give is as good as gone. */
export function ifReadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (errnoOf(error) === undefined) throw error;
    return undefined;
  }
}

/** Unlike `existsSync`, it throws when the disk fails to answer, which must never be taken for "not there". */
export function isPresent(path: string): boolean {
  return ifPresent(() => lstatSync(path)) !== undefined;
}

export function readIfPresent(path: string): Buffer | undefined {
  return ifPresent(() => readFileSync(path));
}

/** The names in a folder; none if it is not there. */
export function namesIn(folder: string): string[] {
  return ifPresent(() => readdirSync(folder)) ?? [];
}

/** Writes all the bytes: a disk that is filling up takes only some of them before it fails. */
export function writeFully(fd: number, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length; ) done += writeSync(fd, bytes, done);
}

/** Makes a folder's entries survive a power cut, where the platform and the disk can. */
export function flushFolder(path: string): void {
  if (process.platform === "win32") return;
  const fd = openSync(path, "r");
  try {
    fsyncSync(fd);
  } catch (error) {
    if (!["EINVAL", "ENOTSUP", "ENOSYS"].includes(errnoOf(error) ?? "")) throw error;
  } finally {
    closeSync(fd);
  }
}

/** Under sudo, a file that will replace a user's must not become root's. */
export function keepOwner(fd: number, path: string): void {
  const { uid, gid } = statSync(dirname(path));
  if (process.getuid?.() === 0 && uid !== 0) ifReadable(() => fchownSync(fd, uid, gid));
}

/** Replaces a small file so that a crash leaves either the old content or the new. */
export function writeDurably(path: string, content: string | Uint8Array): void {
  const draft = `${path}.${process.pid}.${Math.random().toString(36).slice(2)}.tmp`;
  const fd = openSync(draft, "w", PRIVATE_FILE);
  try {
    try {
      keepOwner(fd, path);
      writeFully(fd, Buffer.from(content));
      fsyncSync(fd);
    } finally {
      closeSync(fd);
    }
    renameSync(draft, path);
  } catch (error) {
    rmSync(draft, { force: true });
    throw error;
  }
  flushFolder(dirname(path));
}

/** Opens a file for as long as `use` runs, which must not be asynchronous. */
export function withFile<T>(path: string, use: (fd: number) => T, flags: string | number = "r"): T {
  const fd = openSync(path, flags);
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

/** Fewer bytes where the file ends sooner. */
export function readAt(fd: number, position: number, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  return bytes.subarray(0, readSync(fd, bytes, 0, length, position));
}
