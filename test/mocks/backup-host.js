import { hash } from "node:crypto";
import { frame } from "../../mocks/wire/channel.js";
import { buildBinaryPlist, buildBinaryPlistWithReals, Real } from "../../src/plist/build.js";
import { Host } from "./host.js";

export const EMPTY = "___EmptyParameterString___";
const FOLDER = "folder";

/**
 * A naive mobilebackup2 host with its folder in memory. Like idevicebackup2, it gives a file its final
 * name from the first byte. Tests replace its handlers, which are named after the messages.
 */
export class BackupHost extends Host {
  /** Bytes, or FOLDER, by path. */
  disk = new Map();
  messages = [];
  free = 2 ** 40;
  versions = [new Real(2), new Real(2.1)];
  #listings;

  async request(MessageName, more = {}) {
    this.messages = [];
    const peer = await this.service("com.apple.mobilebackup2", this.record.EscrowBag);
    this.peer = peer;
    try {
      await peer.receive();
      await peer.ask(["DLMessageVersionExchange", "DLVersionsOk", 400]);
      const hello = { MessageName: "Hello", SupportedProtocolVersions: this.versions };
      await peer.ask(buildBinaryPlistWithReals(["DLMessageProcessMessage", hello]));
      peer.send(["DLMessageProcessMessage", { MessageName, TargetIdentifier: this.phone.udid, ...more }]);
      for (;;) {
        const [name, ...args] = await peer.receive();
        if (name === "DLMessageProcessMessage") return args[0].ErrorCode;
        this.messages.push([name, ...args]);
        if (name !== "DLContentsOfDirectory") this.#listings = undefined;
        const [code = 0, value = {}] = (await this[name](...args)) ?? [];
        peer.send(buildBinaryPlist(["DLMessageStatusResponse", code, EMPTY, value]));
      }
    } catch (error) {
      if (!error.code) throw error;
      return error.code;
    } finally {
      peer.socket.destroy();
    }
  }

  backup() {
    return this.request("Backup");
  }

  read(path) {
    return this.disk.get(`${this.phone.udid}/${path}`);
  }

  write(path, data) {
    if (data) this.disk.set(`${this.phone.udid}/${path}`, data);
    else this.disk.delete(`${this.phone.udid}/${path}`);
  }

  hashes() {
    const files = [...this.disk].filter(([path, data]) => data !== FOLDER && !path.endsWith("Info.plist"));
    return new Map(
      files.map(([path, data]) => [path.replace(`${this.phone.udid}/`, ""), hash("sha256", data)]),
    );
  }

  DLMessageDownloadFiles(paths) {
    const errors = {};
    const frames = [];
    for (const path of paths) {
      const data = this.disk.get(path);
      frames.push(Buffer.from(path));
      for (let at = 0; at < data?.length; at += 32768) {
        frames.push(Buffer.concat([Buffer.of(0x0c), data.subarray(at, at + 32768)]));
      }
      frames.push(data ? Buffer.of(0) : Buffer.from("\x06No such file"));
      if (!data) errors[path] = { DLFileErrorCode: -6, DLFileErrorString: "No such file" };
    }
    this.peer.socket.write(Buffer.concat([...frames, Buffer.alloc(0)].map(frame)));
    return [Object.keys(errors).length > 0 ? -13 : 0, errors];
  }

  async DLMessageUploadFiles() {
    this.uploads ??= [];
    for (let name = await this.peer.frame(); name.length > 0; name = await this.peer.frame()) {
      const path = String(await this.peer.frame());
      this.disk.set(path, Buffer.alloc(0));
      let chunk = await this.peer.frame();
      for (; chunk[0] === 0x0c; chunk = await this.peer.frame()) {
        this.disk.set(path, Buffer.concat([this.disk.get(path), chunk.subarray(1)]));
      }
      this.uploads.push({ path, phonePath: String(name), end: chunk[0] });
    }
  }

  DLContentsOfDirectory(folder) {
    if (!this.#listings) {
      this.#listings = {};
      for (const [path, data] of this.disk) {
        const [, parent, name] = /^(?:(.*)\/)?(.*)$/.exec(path);
        this.#listings[parent] ??= {};
        this.#listings[parent][name] = {
          DLFileType: `DLFileType${data === FOLDER ? "Directory" : "Regular"}`,
        };
      }
    }
    return [0, this.#listings[folder]];
  }

  DLMessageCreateDirectory(path) {
    this.disk.set(path, FOLDER);
  }

  DLMessageMoveItems(moves) {
    for (const [from, to] of Object.entries(moves)) {
      if (!this.disk.has(from)) return [-6];
      this.DLMessageCopyItem(from, to);
      this.DLMessageRemoveItems([from]);
    }
  }

  DLMessageCopyItem(from, to) {
    for (const path of this.#tree(from)) this.disk.set(to + path.slice(from.length), this.disk.get(path));
  }

  DLMessageRemoveItems(paths) {
    for (const path of paths.flatMap((top) => this.#tree(top))) this.disk.delete(path);
  }

  DLMessageGetFreeDiskSpace() {
    return [0, this.free];
  }

  DLMessagePurgeDiskSpace() {
    return [-1];
  }

  DLMessageDisconnect() {}

  #tree(top) {
    if (this.disk.get(top) !== FOLDER) return this.disk.has(top) ? [top] : [];
    return [...this.disk.keys()].filter((path) => `${path}/`.startsWith(`${top}/`));
  }
}
