import { createHash, randomBytes } from "node:crypto";
import { closeSync, openSync, renameSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Statement } from "better-sqlite3";
import { encryptPayload } from "../../backup/keys/cipher.js";
import { observed, regularFileStats } from "../../backup/stored-file.js";
import { hasCode, IbackupError, throwIfCancelled } from "../../core/errors.js";
import { flushFolder, makePrivateFolder, PRIVATE_FILE, writeFully } from "../../core/files.js";
import type { Database } from "../../core/sqlite.js";
import { toIbackupError } from "../../core/system-errors.js";
import { tryLink } from "../../store/disk/copy.js";
import { flushAll } from "../../store/disk/flush.js";
import { possibleLiveVideos } from "../model/files.js";
import type { Attachment } from "../model/index.js";
import type { FoundFile, MessageSource, OnDoubt } from "../model/source.js";
import { isSound, type KeptFile, keptDraft, keptFile, keptFolder, keptPath } from "./kept-files.js";

/** Where attachments come from. */
export interface Supply extends Pick<MessageSource, "file"> {
  /** For a backup in this store, the SHA-256 of a payload, which can then be linked without reading it. */
  checksumOf?: ((path: string) => string | undefined) | undefined;
  /** Share the newest backup's files, in place of the same ones that an older backup encrypted otherwise. */
  isNewest?: boolean | undefined;
}

/** A failure of the file that is copied, and not of the index's disk. */
class Unreadable extends Error {
  constructor(readonly reason: IbackupError) {
    super(reason.message);
  }
}

/** Adds attachments to an index during one write. A sealed index gets none in the clear. */
export class FileKeeper {
  /** How many it has added. */
  added = 0;
  /** One for each that is there, and could not be read whole. */
  readonly failures: IbackupError[] = [];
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

  /** Keeps an attachment and its Live Photo's video. Of two versions the larger stays, as the other is a preview. Says whether the supply could give it. */
  async keep(attachment: Attachment, supply: Supply): Promise<boolean> {
    // A picture that lies in its message's row.
    if (attachment.storedPath === null && attachment.missing === null) return true;
    if (++this.#asked % 256 === 0) await nextTurn();
    throwIfCancelled(this.#signal);
    const file = supply.file(attachment);
    if (!file) return false;
    const isKept = await this.#keepOne(attachment, file, supply);
    for (const video of possibleLiveVideos(attachment)) {
      const beside = supply.file(video);
      if (beside && (await this.#keepOne(video, beside, supply))) break;
    }
    return isKept;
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
    const inTheClear = this.#database.prepare<[], KeptFile & { message: string }>(
      "SELECT * FROM files WHERE key IS NULL",
    );
    const update = this.#database.prepare(
      "UPDATE files SET sha256 = ?, key = ? WHERE message = ? AND guid = ?",
    );
    const done = new Map<string, [sha256: string, key: Buffer]>();
    for (const row of this.#isSealed ? inTheClear.all() : []) {
      if (!done.has(row.sha256)) {
        const key = randomBytes(32);
        const { sha256 } = await this.#copy(keptFile(this.#index, row), key).catch(refuseToSeal);
        done.set(row.sha256, [sha256, key]);
      }
      update.run(done.get(row.sha256), row.message, row.guid);
    }
    if (this.#newPaths.length === 0) return;
    await flushAll(keptFolder(this.#index), this.#newPaths);
    flushFolder(dirname(this.#index));
  }

  async #keepOne({ messageGuid, guid, name }: Attachment, file: FoundFile, supply: Supply): Promise<boolean> {
    const recorded = this.#find.get(messageGuid, guid);
    let old = recorded && this.#has(recorded.sha256) ? recorded : undefined;
    // A supply from outside the store may be deleted next, so what stands in for its file is read first.
    if (old && !supply.checksumOf && !(await isSound(keptPath(this.#index, old.sha256), old.sha256))) {
      if (file.size < old.size)
        return this.#fail(`${name} could not be kept: the index's larger copy is damaged.`);
      old = undefined;
    }
    if (old && (file.size < old.size || (file.size === old.size && !supply.isNewest))) return true;
    const stored = await file.stored?.();
    let key = stored?.key;
    let sha256 = stored && (key || !this.#isSealed) ? supply.checksumOf?.(stored.path) : undefined;
    let { size } = file;
    if (old?.size === size && (sha256 ?? old.sha256) === old.sha256) return true;
    if (!stored || !sha256 || !this.#link(stored.path, sha256)) {
      if (old?.size === size) return true;
      if (this.#isSealed) key ??= randomBytes(32);
      const onDoubt = (reason: string): void => void this.#fail(`${name} may not be whole. ${reason}`);
      try {
        // By its true size, a file that was cut gives way to a whole one.
        ({ sha256, size } = await this.#copy(file, key, onDoubt));
      } catch (error) {
        if (!(error instanceof Unreadable)) throw error;
        return this.#fail(`${name} could not be kept. ${error.message}`, error.reason);
      }
      if (old && size <= old.size) return true;
    }
    this.#put.run(messageGuid, guid, name, size, sha256, key ?? null);
    if (!old) this.added++;
    return true;
  }

  #fail(message: string, reason?: IbackupError): false {
    this.failures.push(new IbackupError(reason?.code ?? "BACKUP_DAMAGED", message, reason));
    return false;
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
  async #copy(
    file: FoundFile,
    key: Buffer | undefined,
    onDoubt?: OnDoubt,
  ): Promise<{ sha256: string; size: number }> {
    makePrivateFolder(keptFolder(this.#index));
    const draft = keptDraft(this.#index);
    let size = 0;
    const plain = observed(this.#read(file, onDoubt), ({ length }) => {
      size += length;
    });
    const hash = createHash("sha256");
    const fd = openSync(draft, "w", PRIVATE_FILE);
    try {
      try {
        for await (const chunk of key ? encryptPayload(plain, key) : plain) {
          hash.update(chunk);
          writeFully(fd, chunk);
        }
      } finally {
        closeSync(fd);
      }
      const sha256 = hash.digest("hex");
      const target = keptPath(this.#index, sha256);
      makePrivateFolder(dirname(target));
      if (await isSound(target, sha256)) return { sha256, size };
      renameSync(draft, target);
      this.#newPaths.push(target);
      return { sha256, size };
    } finally {
      rmSync(draft, { force: true });
    }
  }

  async *#read(file: FoundFile, onDoubt: OnDoubt | undefined): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of file.open(onDoubt)) {
        throwIfCancelled(this.#signal);
        yield chunk;
      }
    } catch (error) {
      throw hasCode(error, "CANCELLED", "STORE_LOCKED") ? error : new Unreadable(toIbackupError(error));
    }
  }
}

function refuseToSeal(error: unknown): never {
  if (!(error instanceof Unreadable)) throw error;
  throw new IbackupError("MALFORMED_DATA", `The message index cannot be sealed. ${error.message}`, {
    hint: "Run `ibackup verify --all --repair`; or move that file away, and run `ibackup messages index`.",
  });
}
