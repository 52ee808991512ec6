import { createHash, randomBytes } from "node:crypto";
import { closeSync, openSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Statement } from "better-sqlite3";
import { encryptPayload } from "../../backup/keys/cipher.js";
import { regularFileStats } from "../../backup/stored-file.js";
import { hasCode, IbackupError, messageOf, throwIfCancelled } from "../../core/errors.js";
import { flushFolder, makePrivateFolder, PRIVATE_FILE, writeFully } from "../../core/files.js";
import type { Database } from "../../core/sqlite.js";
import { tryLink } from "../../store/disk/copy.js";
import { flushAll } from "../../store/disk/flush.js";
import { possibleLiveVideos } from "../model/files.js";
import type { Attachment } from "../model/index.js";
import type { FoundFile, MessageSource } from "../model/source.js";
import { type KeptFile, keptFile, keptFolder, keptPath } from "./kept-files.js";

/** Where attachments come from. */
export interface Supply extends Pick<MessageSource, "file"> {
  /** For a backup in this store, the SHA-256 of a payload, which can then be linked without reading it. */
  checksumOf?: ((path: string) => string | undefined) | undefined;
  /** Share the newest backup's files, in place of the same ones that an older backup encrypted otherwise. */
  isNewest?: boolean | undefined;
}

class Unreadable extends Error {}

/** Adds attachments to an index during one write. A sealed index gets none in the clear. */
export class FileKeeper {
  /** How many it has added. */
  added = 0;
  /** A sentence for each that is there, and could not be read. */
  readonly failures: string[] = [];
  readonly #database: Database;
  readonly #index: string;
  readonly #isSealed: boolean;
  readonly #signal: AbortSignal | undefined;
  readonly #find: Statement<[string, string], KeptFile>;
  readonly #put: Statement;
  readonly #newPaths: string[] = [];
  #asked = 0;

  constructor(database: Database, index: string, isSealed: boolean, signal: AbortSignal | undefined) {
    this.#database = database;
    this.#index = index;
    this.#isSealed = isSealed;
    this.#signal = signal;
    this.#find = database.prepare("SELECT * FROM files WHERE message = ? AND guid = ?");
    this.#put = database.prepare("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?)");
  }

  /** Keeps an attachment and its Live Photo's video. Of two versions the larger stays, as the other is a preview. Says whether the supply has it. */
  async keep(attachment: Attachment, supply: Supply): Promise<boolean> {
    // A picture that lies in its message's row.
    if (attachment.storedPath === null && attachment.missing === null) return true;
    if (++this.#asked % 256 === 0) await nextTurn();
    throwIfCancelled(this.#signal);
    if (!(await this.#keepOne(attachment, supply))) return false;
    for (const video of possibleLiveVideos(attachment)) if (await this.#keepOne(video, supply)) break;
    return true;
  }

  /** Lets go of an attachment that the supply still has. */
  async release(attachment: Attachment, supply: Supply): Promise<void> {
    for (const each of [attachment, ...possibleLiveVideos(attachment)]) {
      const old = this.#find.get(each.messageGuid, each.guid);
      if (old && supply.file(each)?.size === old.size)
        this.#database
          .prepare("DELETE FROM files WHERE message = ? AND guid = ?")
          .run(each.messageGuid, each.guid);
    }
  }

  /** Drops the records of files that have been deleted, and says how many. */
  dropMissing(): number {
    const names = this.#database.prepare<[], string>("SELECT DISTINCT sha256 FROM files").pluck().all();
    const missing = names.filter((name) => !this.#has(name));
    this.#database
      .prepare("DELETE FROM files WHERE sha256 IN (SELECT value FROM json_each(?))")
      .run(JSON.stringify(missing));
    return missing.length;
  }

  /** Encrypts what a sealed index still has in the clear, and brings the new files to the disk. */
  async finish(): Promise<void> {
    const inTheClear = this.#database.prepare<[], KeptFile>(
      "SELECT * FROM files WHERE key IS NULL GROUP BY sha256",
    );
    const update = this.#database.prepare(
      "UPDATE files SET sha256 = ?, key = ? WHERE message = ? AND guid = ?",
    );
    const rows = this.#database.prepare<[], KeptFile & { message: string }>(
      "SELECT * FROM files WHERE key IS NULL",
    );
    const done = new Map<string, [sha256: string, key: Buffer]>();
    for (const row of this.#isSealed ? inTheClear.all() : []) {
      const key = randomBytes(32);
      done.set(row.sha256, [await this.#copy(keptFile(this.#index, row), key).catch(refuseToSeal), key]);
    }
    for (const { sha256, message, guid } of done.size > 0 ? rows.all() : [])
      update.run(done.get(sha256), message, guid);
    if (this.#newPaths.length === 0) return;
    await flushAll(keptFolder(this.#index), this.#newPaths);
    flushFolder(dirname(this.#index));
  }

  /** After a write that was undone. */
  discard(): void {
    for (const path of this.#newPaths) rmSync(path, { force: true });
  }

  async #keepOne(attachment: Attachment, supply: Supply): Promise<boolean> {
    const { messageGuid, guid, name } = attachment;
    const file = supply.file(attachment);
    if (!file) return false;
    const recorded = this.#find.get(messageGuid, guid);
    const old = recorded && this.#has(recorded.sha256) ? recorded : undefined;
    if (old && (file.size < old.size || (file.size === old.size && !supply.isNewest))) return true;
    const stored = await file.stored?.();
    let key = stored?.key;
    let sha256 = stored && (key || !this.#isSealed) ? supply.checksumOf?.(stored.path) : undefined;
    if (old?.size === file.size && (sha256 ?? old.sha256) === old.sha256) return true;
    if (!stored || !sha256 || !this.#link(stored.path, sha256)) {
      if (old?.size === file.size) return true;
      if (this.#isSealed) key ??= randomBytes(32);
      try {
        sha256 = await this.#copy(file, key);
      } catch (error) {
        if (!(error instanceof Unreadable)) throw error;
        this.failures.push(`${name} could not be kept. ${error.message}`);
        return true;
      }
    }
    this.#put.run(messageGuid, guid, name, file.size, sha256, key ?? null);
    if (!old) this.added++;
    return true;
  }

  #has(sha256: string): boolean {
    return regularFileStats(keptPath(this.#index, sha256)) !== undefined;
  }

  #link(source: string, sha256: string): boolean {
    if (this.#has(sha256)) return true;
    const target = keptPath(this.#index, sha256);
    makePrivateFolder(dirname(target));
    if (!tryLink(source, target)) return false;
    this.#newPaths.push(target);
    return true;
  }

  /** With the phone's own key, this gives the phone's own ciphertext. */
  async #copy(file: FoundFile, key: Buffer | undefined): Promise<string> {
    makePrivateFolder(keptFolder(this.#index));
    const draft = join(keptFolder(this.#index), "draft");
    const hash = createHash("sha256");
    const fd = openSync(draft, "w", PRIVATE_FILE);
    try {
      try {
        for await (const chunk of key ? encryptPayload(this.#read(file), key) : this.#read(file)) {
          hash.update(chunk);
          writeFully(fd, chunk);
        }
      } finally {
        closeSync(fd);
      }
      const sha256 = hash.digest("hex");
      const target = keptPath(this.#index, sha256);
      makePrivateFolder(dirname(target));
      if (this.#has(sha256)) return sha256;
      renameSync(draft, target);
      this.#newPaths.push(target);
      return sha256;
    } finally {
      rmSync(draft, { force: true });
    }
  }

  async *#read(file: FoundFile): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of file.open()) {
        throwIfCancelled(this.#signal);
        yield chunk;
      }
    } catch (error) {
      throw hasCode(error, "CANCELLED", "STORE_LOCKED") ? error : new Unreadable(messageOf(error));
    }
  }
}

function refuseToSeal(error: unknown): never {
  if (!(error instanceof Unreadable)) throw error;
  throw new IbackupError("MALFORMED_DATA", `The message index cannot be sealed. ${error.message}`, {
    hint: "Run `ibackup verify --all --repair`; or move that file away, and run `ibackup messages index`.",
  });
}
