// The attachments that the index keeps lie beside it, each named by the SHA-256 of its bytes.
import { createHash } from "node:crypto";
import { unlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { Readable } from "node:stream";
import { decryptPayload } from "../../backup/keys/cipher.js";
import { observed, readChunks, regularFileStats, sha256Of } from "../../backup/stored-file.js";
import { IbackupError } from "../../core/errors.js";
import { namesIn } from "../../core/files.js";
import type { Database } from "../../core/sqlite.js";
import { attachmentsIn, possibleLiveVideos, previewsIn } from "../model/files.js";
import type { Attachment } from "../model/index.js";
import type { FoundFile } from "../model/source.js";
import { OWNER, STORED_COLUMNS, type StoredMessage, unpack } from "./stored-message.js";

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
export const keptDraft = (index: string): string => join(keptFolder(index), "draft");

export const isSound = async (path: string, name: string): Promise<boolean> =>
  (await sha256Of(readChunks(path)).catch(() => "")) === name;

/** Finds an attachment's largest file. Devices can disagree on its guid, so a name counts if the message has it once. */
export function keptFileFinder(
  database: Database,
  index: string,
): (attachment: Attachment) => FoundFile | undefined {
  const fitting = database.prepare<[object], KeptFile>(
    "SELECT * FROM files WHERE message = @messageGuid AND (guid = @guid OR name = @name) ORDER BY size DESC, guid <> @guid, guid",
  );
  const findMessage = database.prepare<[string], StoredMessage>(
    `SELECT ${STORED_COLUMNS} FROM messages m WHERE guid = ?`,
  );
  const hasNameOnce = ({ messageGuid, name }: Attachment): boolean => {
    const row = findMessage.get(messageGuid);
    const message = row && unpack(row, OWNER);
    // A part that was unsent may have had that name too.
    if (!message || message.parts.some(({ type }) => type === "unsent")) return false;
    const files = attachmentsIn(message).flatMap((each) => [each, ...possibleLiveVideos(each)]);
    return [...files, ...previewsIn(message)].filter((each) => each.name === name).length < 2;
  };
  return (attachment) => {
    const { messageGuid, guid, name } = attachment;
    const row = fitting
      .all({ messageGuid, guid, name })
      .find(
        (each) =>
          regularFileStats(keptPath(index, each.sha256)) && (each.guid === guid || hasNameOnce(attachment)),
      );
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

export function unlisted(index: string, names: readonly string[]): string[] {
  const listed = new Set(names);
  return [...keptOnDisk(index)].flatMap(([name, path]) => (listed.has(name) ? [] : path));
}

export function removeUnlisted(index: string, names: readonly string[]): void {
  for (const path of unlisted(index, names)) unlinkSync(path);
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
