import { holdsAll } from "../content/census.js";
import type { Entries } from "../content/database.js";
import { type Entry, storedPath } from "../content/entry.js";
import { type BackupStatus, FINISHED, type Manifest } from "../content/manifests.js";
import { storedChunks, storedSize } from "../content/records.js";
import { JobFailure, MB_ERROR } from "./failure.js";
import { archiveName, checkWritten, corrupt, HostFolder } from "./host-folder.js";
import type { JobContext } from "./job.js";
import { STATUS, type Status } from "./status.js";
import { MANIFEST_FILES, readManifest, survey } from "./survey.js";
import { sizeOf, type Upload } from "./uploader.js";
import { WorkingManifest } from "./working-manifest.js";

const BATCH = 128;
/** In no order that a host could rely on. */
const PAYLOAD_FOLDERS = Array.from({ length: 256 }, (_, i) =>
  ((i * 167 + 13) % 256).toString(16).padStart(2, "0"),
);
const PROGRESS = { uploaded: 90, moved: 98, finished: 100 } as const;

/** One Backup request. */
export class BackupRun {
  readonly #context: JobContext;
  readonly #folder: HostFolder;
  /** The time of change of each file that the phone takes Snapshot to hold, by id. */
  readonly #staged = new Map<string, number>();
  #working = new WorkingManifest();

  constructor(context: JobContext) {
    this.#context = context;
    this.#folder = new HostFolder(context.link, context.phone.udid);
  }

  async run(): Promise<void> {
    const { phone, agent, link } = this.#context;
    if (!phone.settings.activated) throw new JobFailure(MB_ERROR.notSetUp, "Setup is not finished");
    await agent.askPasscode(link);
    try {
      await this.#backUp();
    } catch (error) {
      // Only a lost link leaves the working manifest in place.
      if (error instanceof JobFailure) agent.working.delete(agent.manifests.uuid);
      throw error;
    }
  }

  async #backUp(): Promise<void> {
    const { phone, agent, link, job } = this.#context;
    const found = await survey(this.#context, this.#folder);
    const { base, status } = found;
    job.full = !base;
    if (!found.strays) this.#working = agent.working.get(agent.manifests.uuid) ?? this.#working;
    let manifest = agent.manifests.current();
    job.filesReused = [...manifest.entries.values()].filter((entry) => this.#working.markOf(entry)).length;
    let pending = await this.#plan(manifest, base);
    if (status && found.strays) await this.#commit(status, found.staged, found.strays);
    const archive = found.isOldFormat ? archiveName(phone.udid, phone.clock) : undefined;
    if (archive) {
      link.course.begin("set-aside");
      checkWritten(await link.move({ [phone.udid]: archive }), "moving the old backup");
    }

    const running: BackupStatus = {
      state: "uploading",
      isFull: !base,
      backupState: status?.backupState ?? "empty",
    };
    await this.#upload(running, manifest, pending);
    if (phone.content.revision !== manifest.revision) {
      manifest = agent.manifests.current();
      pending = await this.#plan(manifest, base);
      await this.#upload(running, manifest, pending);
    }
    link.course.begin("upload-manifest");
    await this.#folder.write("Snapshot/Manifest.plist", agent.manifests.plist(manifest));
    await this.#folder.write("Snapshot/Manifest.db", manifest.database);

    const { entries } = manifest;
    await this.#writeStatus({ ...running, state: "moving", backupState: "new" });
    const moved = [...this.#staged.keys()].filter((id) => entries.has(id));
    await this.#commit({ ...running, state: "moving" }, moved, goneFiles(base, entries));
    if (archive) {
      link.course.begin("remove-archive");
      checkWritten(await link.remove([archive]), "removing the old backup");
    }
    await this.#check();
  }

  /** Finds the files to send, and whether the host has room for them. */
  async #plan({ entries, keybag, database }: Manifest, base: Entries | undefined): Promise<Entry[]> {
    const { phone, link } = this.#context;
    const pending: Entry[] = [];
    let planned = database.length + phone.settings.extraSpaceNeeded;
    for (const entry of entries.values()) {
      if (entry.kind !== "file" || this.#staged.get(entry.id) === entry.modified) continue;
      const mark = this.#working.markOf(entry);
      if (mark === "staged") this.#staged.set(entry.id, entry.modified);
      if (mark || base?.get(entry.id)?.modified === entry.modified) continue;
      pending.push(entry);
      planned += storedSize(entry, keybag);
    }
    link.course.begin("free-space");
    await this.#folder.checkSpace(planned);
    return pending;
  }

  async #upload(status: BackupStatus, { keybag }: Manifest, pending: Entry[]): Promise<void> {
    const { phone, agent, link, job } = this.#context;
    link.course.begin("create-folders");
    const folders = phone.settings.createsEveryFolder
      ? PAYLOAD_FOLDERS
      : [...new Set(pending.map(({ id }) => id.slice(0, 2)))];
    for (const parent of [phone.udid, `${phone.udid}/Snapshot`]) {
      for (const path of [parent, ...folders.map((name) => `${parent}/${name}`)]) {
        checkWritten(await link.createDirectory(path), "creating a directory", STATUS.exists);
      }
    }
    agent.working.set(agent.manifests.uuid, this.#working);
    await this.#writeStatus(status);

    link.course.begin("upload-files");
    const start = link.progress;
    const total = pending.reduce((sum, { size }) => sum + size + 1, 0);
    let refused: Status | undefined;
    for (let next = 0, done = 0; next < pending.length; ) {
      const batch = new Map(
        pending.slice(next, next + BATCH).map((file) => [this.#toUpload(file, keybag), file]),
      );
      next += batch.size;
      for (const { size } of batch.values()) done += size + 1;
      link.progress = start + (PROGRESS.uploaded - start) * Math.min(1, done / total);
      const result = await link.upload([...batch.keys()]);
      if (result.code !== STATUS.ok) {
        refused ??= result;
        continue;
      }
      for (const [upload, file] of batch) {
        if (result.spoiled.includes(upload)) {
          pending.push(file);
          continue;
        }
        this.#staged.set(file.id, file.modified);
        job.filesSent++;
        job.bytesSent += sizeOf(upload);
      }
    }
    // A batch that the host could not store does not stop the others.
    if (refused) checkWritten(refused, "uploading files");
  }

  #toUpload(file: Entry, keybag: Manifest["keybag"]): Upload {
    return {
      path: `${this.#folder.name}/Snapshot/${storedPath(file.id)}`,
      phonePath: this.#context.phone.settings.temporaryNames ? `/var/tmp/${file.id}` : `/.b/6/${file.path}`,
      data: storedChunks(file, keybag),
      size: storedSize(file, keybag),
      onRead: () => this.#working.noteRead(file),
    };
  }

  /** Takes a run from the state "moving" or "removing" to its end. */
  async #commit({ state, isFull }: BackupStatus, staged: string[] = [], removed: string[]): Promise<void> {
    const { phone, agent, link } = this.#context;
    const { udid } = phone;
    const moves = (paths: string[]): Map<string, string> =>
      new Map(paths.map((path) => [`${udid}/Snapshot/${path}`, `${udid}/${path}`]));
    const advanceTo = (progress: number): void => {
      if (link.progress >= PROGRESS.uploaded) link.progress = progress;
    };
    if (state === "moving") {
      link.course.begin("move-files");
      for (let next = 0; next < staged.length; next += BATCH) {
        const paths = staged.slice(next, next + BATCH).map(storedPath);
        const moved = await link.move(moves(paths));
        if (moved.code === STATUS.notFound) throw corrupt("A file to move is not in the snapshot");
        checkWritten(moved, "moving files");
      }
      link.course.begin("move-manifest");
      for (const file of MANIFEST_FILES)
        checkWritten(await link.move(moves([file])), `moving ${file}`, STATUS.notFound);
      advanceTo(PROGRESS.moved);
      await this.#writeStatus({ state: "removing", isFull, backupState: "new" });
    }
    link.course.begin("remove-files");
    for (let next = 0; next < removed.length; next += BATCH) {
      const paths = removed.slice(next, next + BATCH).map((path) => `${udid}/${path}`);
      checkWritten(await link.remove(paths), "removing files");
    }
    link.course.begin("remove-staging");
    advanceTo(PROGRESS.finished);
    for (const name of ["Snapshot", "Manifest.mbdx"])
      checkWritten(await link.remove([`${udid}/${name}`]), `removing ${name}`);
    agent.working.delete(agent.manifests.uuid);
    await this.#writeStatus(FINISHED);
  }

  async #check(): Promise<void> {
    this.#context.link.course.begin("check");
    if ((await this.#folder.readStatus())?.state !== "finished")
      throw corrupt("The new backup is not finished");
    const entries = await readManifest(this.#context, this.#folder);
    if (!entries || !holdsAll((await this.#folder.walk()).files, entries)) {
      throw corrupt("The manifest references files that are not in the backup");
    }
  }

  #writeStatus(status: BackupStatus): Promise<void> {
    const { agent, link } = this.#context;
    link.course.begin(`status-${status.state}`);
    return this.#folder.write("Status.plist", agent.manifests.statusPlist(status));
  }
}

function goneFiles(base: Entries | undefined, entries: Entries): string[] {
  const gone: string[] = [];
  for (const { id, kind } of base?.values() ?? [])
    if (kind === "file" && !entries.has(id)) gone.push(storedPath(id));
  return gone;
}
