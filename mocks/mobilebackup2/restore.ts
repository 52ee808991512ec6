import { parsePlist } from "../../src/plist/parse.js";
import { asArray, asBuffer, asDict, asString, type PlistDict } from "../../src/plist/values.js";
import { type Entry, storedPath } from "../content/entry.js";
import { Keybag } from "../content/keybag.js";
import type { Recorded } from "../content/records.js";
import { Breach, parseFromHost } from "../wire/channel.js";
import { JobFailure, MB_ERROR } from "./failure.js";
import { archiveName, checkWritten, corrupt, HostFolder, parseDatabase, readable } from "./host-folder.js";
import type { Job, JobContext } from "./job.js";
import { RestoredFile } from "./restored-file.js";
import { passwordIn } from "./settings.js";
import { STATUS } from "./status.js";

const BATCH_FILES = 31;
const BATCH_BYTES = 64 * 1024 ** 2;
const QUEUED_APPS = "/iTunesRestore/RestoreApplications.plist";

/** One Restore request. */
export class RestoreRun {
  readonly #context: JobContext;
  readonly #options: PlistDict;
  readonly #source: HostFolder;

  constructor(context: JobContext) {
    const { request } = context.job;
    const source = asString(request.SourceIdentifier);
    if (!source) throw new Breach("Restore lacks SourceIdentifier");
    this.#context = context;
    this.#options = asDict(request.Options) ?? {};
    this.#source = new HostFolder(context.link, source);
  }

  static reboots({ request }: Job): boolean {
    return asDict(request.Options)?.RestoreShouldReboot !== false;
  }

  async run(): Promise<void> {
    const { phone, link } = this.#context;
    link.course.begin("read-manifest");
    const { records, keybag } = await this.#readManifest();
    if (phone.settings.findMy)
      throw new JobFailure(MB_ERROR.findMy, "Find My must be disabled in order to restore");
    if (!phone.settings.activated) throw new JobFailure(MB_ERROR.notSetUp, "Setup is not finished");
    link.course.begin("read-status");
    await this.#checkBackup();
    const wanted = records.filter((record) => this.#covers(record));
    const files = wanted.filter(({ kind }) => kind === "file");
    const total = files.reduce((sum, { size }) => sum + size, 0);
    if (total > phone.settings.freeSpace)
      throw new JobFailure(MB_ERROR.phoneFull, "Insufficient free disk space");
    if (this.#options.RestoreDontCopyBackup !== true) await this.#copyOwnBackup();

    link.course.begin("download-files");
    const restored: Entry[] = wanted.filter(({ kind }) => kind !== "file");
    for (const batch of batchesOf(files)) {
      const size = batch.reduce((sum, file) => sum + file.size, 0);
      link.progress = Math.min(
        100,
        link.progress + (100 * (size + batch.length)) / (total + files.length || 1),
      );
      restored.push(...(await this.#download(batch, size, keybag)));
    }
    const removes = this.#options.RemoveItemsNotRestored !== false;
    phone.content.restore(restored, (entry) => removes && this.#covers(entry));
    this.#installQueuedApps();
  }

  async #readManifest(): Promise<{ records: Recorded[]; keybag: Keybag | undefined }> {
    const plist = await this.#source.readPlist("Manifest.plist");
    if (!plist) throw new JobFailure(MB_ERROR.notFound, "Manifest.plist was not found");
    const locked = asBuffer(plist.BackupKeyBag);
    if (!locked) throw corrupt("Manifest.plist has no keybag");
    const password = passwordIn(this.#options.Password);
    const isEncrypted = plist.IsEncrypted === true;
    const keybag =
      isEncrypted && password ? readable("the keybag", () => Keybag.unlock(locked, password)) : undefined;
    if (isEncrypted && !keybag) throw new JobFailure(MB_ERROR.password, "Invalid password");
    const database = await this.#source.read("Manifest.db");
    if (!database) throw corrupt("Manifest.db is missing");
    return { records: [...parseDatabase(database, plist, keybag).values()], keybag };
  }

  async #checkBackup(): Promise<void> {
    if ((await this.#source.readStatus())?.state !== "finished") {
      throw new JobFailure(MB_ERROR.unfinished, "No finished backup to restore");
    }
    const manifest = await this.#source.readPlist("Manifest.plist");
    await this.#source.read("Manifest.db", () => {});
    const info = await this.#source.readPlist("Info.plist");
    if (!info) throw corrupt("Info.plist is missing");
    const own = String(this.#context.phone.values.get("", "ProductVersion"));
    const made = asString(info["Product Version"]) ?? "";
    const release = (version: string): string => version.split(".", 2).join();
    const needed = (release(made) === release(own) && asString(manifest?.RequiredProductVersion)) || made;
    if (needed.localeCompare(own, "en", { numeric: true }) > 0) {
      throw new JobFailure(MB_ERROR.tooNew, "The backup was made by a newer version of iOS");
    }
  }

  #covers({ domain }: Entry): boolean {
    const app = /^AppDomain\w*-(.*)/.exec(domain)?.[1];
    if (app === undefined) return this.#options.RestoreSystemFiles !== false;
    return asArray(this.#context.job.request.ApplicationIDs)?.includes(app) ?? true;
  }

  /** Has the host duplicate this phone's own backup, if there is one. */
  async #copyOwnBackup(): Promise<void> {
    const { phone, link } = this.#context;
    link.course.begin("copy-backup");
    const own = new HostFolder(link, phone.udid);
    const info = await own.read("Info.plist");
    if (!info) return;
    readable("Info.plist", () => parsePlist(info));
    await own.walk();
    await own.checkSpace(0);
    const copy = new HostFolder(link, archiveName(phone.udid, phone.clock));
    checkWritten(await link.copy(own.name, copy.name), "copying the backup");
    await copy.write("Info.plist", info);
  }

  async #download(batch: Recorded[], size: number, keybag: Keybag | undefined): Promise<Entry[]> {
    const { link, job } = this.#context;
    const files = new Map<string, RestoredFile>();
    for (const record of batch) {
      const path = `${this.#source.name}/${storedPath(record.id)}`;
      files.set(
        path,
        readable(path, () => new RestoredFile(record, keybag)),
      );
    }
    const sink = (path: string, chunk: Buffer): void => {
      job.bytesReceived += chunk.length;
      files.get(path)?.write(chunk);
    };
    const { code, errors } = await link.download([...files.keys()], sink, size);
    for (const [path, error] of errors) if (error === STATUS.notFound) throw corrupt(`${path} is missing`);
    if (code !== STATUS.ok) throw new JobFailure(MB_ERROR.hostRead, "Error downloading files");
    job.filesReceived += batch.length;
    return [...files].map(([path, file]) => readable(path, () => file.finish()));
  }

  #installQueuedApps(): void {
    const { apps, media } = this.#context.phone;
    const queued = media.read(QUEUED_APPS);
    for (const bundleId of Object.keys((queued && asDict(parseFromHost(queued))) ?? {})) {
      if (apps.some((app) => app.bundleId === bundleId)) continue;
      apps.push({ bundleId, name: bundleId, fromStore: true, hasIcon: true });
    }
  }
}

/** The first batch is empty, as some of a phone's are. */
function* batchesOf(files: readonly Recorded[]): Generator<Recorded[]> {
  let batch: Recorded[] = [];
  let bytes = Number.POSITIVE_INFINITY;
  for (const file of files) {
    if (batch.length === BATCH_FILES || bytes + file.size >= BATCH_BYTES) {
      yield batch;
      batch = [];
      bytes = 0;
    }
    batch.push(file);
    bytes += file.size;
  }
  yield batch;
}
