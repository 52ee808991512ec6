import { Reporter } from "#built/src/jobs/backup-service/reporter.js";
import { requestFromBackupService } from "#built/src/jobs/backup-service/request.js";
import { withSession } from "#built/src/jobs/devices/connect.js";

const PAYLOAD = /\/[0-9a-f]{40}$/;
const split = (path) => [path.slice(0, path.lastIndexOf("/")), path.slice(path.lastIndexOf("/") + 1)];

/**
 * A host that touches no disk and drops every payload: the fastest that a backup can go with this
 * phone. It remembers names and the manifest, since the phone asks for those again.
 */
export class DiscardingHost {
  #folders = new Map();

  backUp() {
    const request = { message: { MessageName: "Backup" }, files: this, reporter: new Reporter("in") };
    return withSession({}, (session) => requestFromBackupService(session, request));
  }

  #put(path, content) {
    const [folder, name] = split(path);
    if (!this.#folders.has(folder)) this.#folders.set(folder, new Map());
    this.#folders.get(folder).set(name, content);
  }

  #take(path, keep) {
    const [folder, name] = split(path);
    const content = this.#folders.get(folder)?.get(name);
    if (!keep) this.#folders.get(folder)?.delete(name);
    return content;
  }

  async list(folder) {
    const entries = [...(this.#folders.get(folder) ?? [])];
    return {
      names: entries.map(([name]) => name),
      sizes: entries.map(([, content]) => (content === "folder" ? -1 : 0)),
      modifiedMs: entries.map(() => 0),
    };
  }

  async *read(path) {
    const blocks = this.#take(path, true);
    if (!blocks) throw Object.assign(new Error(path), { code: "ENOENT" });
    for (let i = 0; i < blocks.length; i += 32) yield Buffer.concat(blocks.slice(i, i + 32));
  }

  receive() {
    let blocks;
    return {
      begin: (path) => {
        blocks = PAYLOAD.test(path) ? undefined : [];
        this.#put(path, blocks ?? "discarded");
      },
      write: (bytes) => void blocks?.push(bytes),
      end() {},
      idle() {},
      async finish() {},
    };
  }

  async createFolder(path) {
    this.#put(path, "folder");
  }

  async move(moves) {
    for (const [from, to] of moves) this.#put(to, this.#take(from));
  }

  async remove(paths) {
    for (const path of paths) this.#take(path);
  }

  async freeBytes() {
    return 2 ** 50;
  }
}
