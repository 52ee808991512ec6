import { messageOf } from "../../src/core/errors.js";
import { parsePlist } from "../../src/plist/parse.js";
import { asBuffer, asDate, asDict, asString, type PlistDict } from "../../src/plist/values.js";
import { readDatabase } from "../content/database.js";
import type { Keybag } from "../content/keybag.js";
import type { BackupStatus, Manifest } from "../content/manifests.js";
import type { Recorded } from "../content/records.js";
import type { Sink } from "./downloader.js";
import { JobFailure, MB_ERROR } from "./failure.js";
import type { DeviceLink } from "./link.js";
import { fileErrors, type Listing, STATUS, type Status } from "./status.js";
import type { Upload } from "./uploader.js";

const SNAPSHOT_STATES = ["uploading", "moving", "removing", "finished"] as const;
const BACKUP_STATES = ["empty", "old", "new"];
const SPACE_MARGIN = 128 * 1024 ** 2;
const PURGE_MARGIN = 2 * 1024 ** 3;

export interface FoundStatus extends BackupStatus {
  version: number;
  uuid: string;
}

/** What the folders directly inside a folder hold. */
export interface Walk {
  top: Listing;
  /** By the name of the inner folder. */
  files: Map<string, string[]>;
}

export const corrupt = (reason: string): JobFailure => new JobFailure(MB_ERROR.corrupt, reason);

/** A backup folder on the host, as the phone reads it. Every failure is a JobFailure. */
export class HostFolder {
  readonly name: string;
  readonly #link: DeviceLink;

  constructor(link: DeviceLink, name: string) {
    this.#link = link;
    this.name = name;
  }

  /** Nothing if the file is not there. */
  async read(file: string, sink?: Sink): Promise<Buffer | undefined> {
    const path = `${this.name}/${file}`;
    const { code, files, errors } = await this.#link.download([path], sink);
    if (code === STATUS.ok || errors.get(path) === STATUS.notFound) return files.get(path);
    throw new JobFailure(MB_ERROR.hostRead, `Error downloading ${file}`);
  }

  async readPlist(file: string): Promise<PlistDict | undefined> {
    const bytes = await this.read(file);
    return bytes && readable(file, () => asDict(parsePlist(bytes)) ?? {});
  }

  async readStatus(): Promise<FoundStatus | undefined> {
    const status = await this.readPlist("Status.plist");
    if (!status) return undefined;
    const version = Number(asString(status.Version));
    if (version < 2.4 || version >= 4)
      throw new JobFailure(MB_ERROR.tooNew, `Unsupported version ${version}`);
    const state = SNAPSHOT_STATES.find((name) => name === status.SnapshotState);
    const backupState = BACKUP_STATES.find((name) => name === status.BackupState);
    const uuid = asString(status.UUID);
    const isFull = status.IsFullBackup;
    if (!version || !state || !backupState || !uuid || typeof isFull !== "boolean" || !asDate(status.Date))
      throw corrupt("Status.plist lacks a value");
    return { version, state, backupState, uuid, isFull };
  }

  /** Downloads a Manifest.db. One of `known` is recognised as it streams by, and not kept a second time. */
  async readDatabase(file: string, known: readonly Manifest[]): Promise<Manifest | Buffer | undefined> {
    let candidates = known;
    let matched = 0;
    const others: Buffer[] = [];
    const found = await this.read(file, (_, chunk) => {
      const end = matched + chunk.length;
      const still = candidates.filter(({ database }) => database.subarray(matched, end).equals(chunk));
      if (still.length > 0) matched = end;
      else others.push(...candidates.slice(0, 1).map(({ database }) => database.subarray(0, matched)), chunk);
      candidates = still;
    });
    if (!found) return undefined;
    const same = candidates.find(({ database }) => database.length === matched);
    return same ?? Buffer.concat(candidates[0] ? [candidates[0].database.subarray(0, matched)] : others);
  }

  async list(folder = ""): Promise<Listing> {
    const listing = await this.#link.list(folder ? `${this.name}/${folder}` : this.name);
    if (listing.code !== STATUS.ok)
      throw new JobFailure(MB_ERROR.hostRead, `Error listing ${this.name}/${folder}`);
    return listing;
  }

  async walk(folder = ""): Promise<Walk> {
    const top = await this.list(folder);
    const files = new Map<string, string[]>();
    for (const name of top.folders.sort())
      files.set(name, (await this.list(folder ? `${folder}/${name}` : name)).files);
    return { top, files };
  }

  /** Sends a small file, again if a fault spoils it. */
  async write(file: string, data: Buffer): Promise<void> {
    for (let batch: Upload[] = [{ path: `${this.name}/${file}`, data }]; batch.length > 0; ) {
      const status = await this.#link.upload(batch);
      checkWritten(status, `uploading ${file}`);
      batch = status.spoiled;
    }
  }

  async checkSpace(planned: number): Promise<void> {
    const shortfall = async (): Promise<number | undefined> => {
      const { code, value } = await this.#link.freeSpace();
      const missing = planned + SPACE_MARGIN - Number(value);
      return code === STATUS.ok && missing >= 0 ? missing : undefined;
    };
    const missing = this.#link.version < 300 ? undefined : await shortfall();
    if (missing === undefined) return;
    const purged =
      this.#link.version >= 400 && (await this.#link.purge(missing + PURGE_MARGIN)).code === STATUS.ok;
    if (purged && (await shortfall()) === undefined) return;
    throw new JobFailure(MB_ERROR.hostFull, "Insufficient free disk space on drive to back up");
  }
}

/** Turns the host's failure to change its folder into the job's. */
export function checkWritten(status: Status, doing: string, tolerated?: number): void {
  const codes = status.code === STATUS.multi ? [...fileErrors(status).values()] : [status.code];
  if (codes.every((code) => code === STATUS.ok || code === tolerated)) return;
  if (codes.includes(STATUS.full))
    throw new JobFailure(MB_ERROR.hostFull, `No space left on the drive ${doing}`);
  throw new JobFailure(MB_ERROR.hostWrite, `Error ${doing}: ${status.text ?? status.code}`);
}

export function parseDatabase(
  stored: Buffer,
  plist: PlistDict,
  keybag: Keybag | undefined,
): Map<string, Recorded> {
  return readable("Manifest.db", () => {
    const key = asBuffer(plist.ManifestKey);
    return readDatabase(key && keybag ? keybag.decipher(key).setAutoPadding(false).update(stored) : stored);
  });
}

export function readable<Result>(file: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw corrupt(`Error reading ${file}: ${messageOf(error)}`);
  }
}

/** The name under which a phone sets a backup aside. */
export function archiveName(udid: string, clock: Date): string {
  return `${udid}-${clock.toISOString().slice(0, 19).replace(/[-:]/g, "").replace("T", "-")}`;
}
