// The attachments that the index keeps lie beside it, each named by the SHA-256 of its bytes.
import { createHash } from "node:crypto";
import { unlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { Readable } from "node:stream";
import { decryptPayload } from "../../backup/keys/cipher.js";
import { observed, readChunks, regularFileStats } from "../../backup/stored-file.js";
import { IbackupError } from "../../core/errors.js";
import { namesIn } from "../../core/files.js";
import type { Database } from "../../core/sqlite.js";
import type { Attachment } from "../model/index.js";
import type { FoundFile } from "../model/source.js";

export interface KeptFile {
  guid: string;
  name: string;
  size: number;
  sha256: string;
  key: Buffer | null;
}

export const keptFolder = (index: string): string => join(dirname(index), "messages.files");
export const keptPath = (index: string, sha256: string): string =>
  join(keptFolder(index), sha256.slice(0, 2), sha256);

/** Finds an attachment by its guid, or, since devices can disagree on that, by a name that only one file has. */
export function keptFileFinder(
  database: Database,
  index: string,
): (attachment: Attachment) => FoundFile | undefined {
  const ofMessage = database.prepare<[string], KeptFile>("SELECT * FROM files WHERE message = ?");
  return ({ messageGuid, guid, name }) => {
    const rows = ofMessage.all(messageGuid).filter(({ sha256 }) => regularFileStats(keptPath(index, sha256)));
    const namesakes = rows.filter((row) => row.name === name);
    const isOneFile = namesakes.every(({ size }) => size === namesakes[0]?.size);
    const row = rows.find((each) => each.guid === guid) ?? (isOneFile ? namesakes[0] : undefined);
    return row && keptFile(index, row);
  };
}

export function keptFile(index: string, { size, sha256, key }: KeptFile): FoundFile {
  const path = keptPath(index, sha256);
  async function* content(): AsyncGenerator<Buffer> {
    const hash = createHash("sha256");
    const stored = observed(readChunks(path), (chunk) => hash.update(chunk));
    yield* key ? decryptPayload(stored, key) : stored;
    if (hash.digest("hex") === sha256) return;
    throw new IbackupError("BACKUP_DAMAGED", `The kept attachment ${path} is damaged.`, {
      hint: "`ibackup verify --all --repair` looks for a good copy.",
    });
  }
  return {
    size,
    open: () => Readable.from(content(), { objectMode: false }),
    stored: async () => ({ path, key: key ?? undefined }),
  };
}

export function* keptOnDisk(index: string): Generator<[name: string, path: string]> {
  const folder = keptFolder(index);
  for (const prefix of namesIn(folder).filter((name) => /^[0-9a-f]{2}$/.test(name)))
    for (const name of namesIn(join(folder, prefix)))
      if (/^[0-9a-f]{64}$/.test(name)) yield [name, join(folder, prefix, name)];
}

export function removeUnlisted(index: string, names: readonly string[]): void {
  const listed = new Set(names);
  for (const [name, path] of keptOnDisk(index)) if (!listed.has(name)) unlinkSync(path);
}

/** `ownBytes` is the room that they take beyond the backups with which they are shared. */
export function measureKept(indexes: readonly string[]): { files: number; bytes: number; ownBytes: number } {
  const total = { files: 0, bytes: 0, ownBytes: 0 };
  for (const [, path] of indexes.flatMap((index) => [...keptOnDisk(index)])) {
    const { size = 0, nlink = 1 } = regularFileStats(path) ?? {};
    total.files++;
    total.bytes += size;
    if (nlink < 2) total.ownBytes += size;
  }
  return total;
}
