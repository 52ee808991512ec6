import { Real } from "../../src/plist/build.js";
import type { PlistValue } from "../../src/plist/values.js";
import { Breach, type Channel, frame } from "../wire/channel.js";
import { type Encodable, encodeBinary } from "../wire/encode-binary.js";
import type { Course } from "./course.js";
import { receiveFiles, type Sink } from "./downloader.js";
import { JobFailure } from "./failure.js";
import {
  fileErrors,
  type Listing,
  parseListing,
  parseMessage,
  parseStatus,
  STATUS,
  type Status,
  valueIsReal,
} from "./status.js";
import { phonePathOf, sizeOf, type Upload, Uploader } from "./uploader.js";

export interface Downloaded extends Status {
  /** The files that came whole. Empty buffers if a sink took their bytes. */
  files: Map<string, Buffer>;
  /** The status of each that did not. */
  errors: Map<string, number>;
}

export interface Uploaded extends Status {
  /** The files that a fault spoiled. */
  spoiled: Upload[];
}

/** The phone's side of DeviceLink once a request has come: each method is one message and its answer. */
export class DeviceLink {
  readonly channel: Channel;
  readonly course: Course;
  /** The version that both sides speak. */
  readonly version: number;
  /** Sent with each message, from 0 to 100. */
  progress = 0;
  readonly #uploader: Uploader;

  constructor(channel: Channel, course: Course, version: number) {
    this.channel = channel;
    this.course = course;
    this.version = version;
    this.#uploader = new Uploader(channel, course);
  }

  /** Sends any message, without waiting for an answer. */
  async send(message: readonly Encodable[]): Promise<void> {
    await this.course.beforeMessage(String(message[0]));
    await this.channel.write(frame(encodeBinary(message)));
  }

  async receive(): Promise<PlistValue[]> {
    return parseMessage(await this.channel.readFrame());
  }

  async status(): Promise<Status> {
    return parseStatus(await this.channel.readFrame());
  }

  async ask(message: readonly Encodable[]): Promise<Status> {
    await this.send(message);
    return this.status();
  }

  createDirectory(path: string): Promise<Status> {
    return this.ask(["DLMessageCreateDirectory", path, {}, this.#percent]);
  }

  move(moves: Readonly<Record<string, string>> | ReadonlyMap<string, string>): Promise<Status> {
    return this.ask([
      this.version < 200 ? "DLMessageMoveFiles" : "DLMessageMoveItems",
      moves,
      {},
      this.#percent,
    ]);
  }

  remove(paths: readonly string[]): Promise<Status> {
    const name = this.version < 200 ? "DLMessageRemoveFiles" : "DLMessageRemoveItems";
    return this.ask([name, paths, {}, this.#percent]);
  }

  copy(from: string, to: string, size = 0): Promise<Status> {
    return this.ask(["DLMessageCopyItem", from, to, {}, this.#percent, size]);
  }

  purge(bytes: number): Promise<Status> {
    return this.ask(["DLMessagePurgeDiskSpace", bytes, 4]);
  }

  async freeSpace(): Promise<Status> {
    await this.send(["DLMessageGetFreeDiskSpace"]);
    const bytes = await this.channel.readFrame();
    const status = parseStatus(bytes);
    const isInteger = ["number", "bigint"].includes(typeof status.value) && !valueIsReal(bytes);
    if (status.code === STATUS.ok && !isInteger) throw new Breach("the free space is not an integer");
    return status;
  }

  async list(path: string): Promise<Listing> {
    await this.send(["DLContentsOfDirectory", path, {}, this.#percent]);
    return parseListing(await this.channel.readFrame());
  }

  async upload(files: readonly Upload[]): Promise<Uploaded> {
    const spoiled: Upload[] = [];
    let sent = 0;
    this.course.readAhead = (count) => {
      for (const file of files.slice(sent, sent + count)) file.onRead?.();
    };
    try {
      await this.course.beforeMessage("DLMessageUploadFiles");
      const size = files.reduce((sum, file) => sum + sizeOf(file), 0);
      this.#uploader.addFrame(encodeBinary(["DLMessageUploadFiles", {}, this.#percent, size]));
      for (const file of files) {
        if (!(await this.#uploader.send(file))) spoiled.push(file);
        sent++;
      }
    } finally {
      this.course.readAhead = undefined;
    }
    if (this.channel.reader.available > 0) {
      throw new Breach(`${(await this.receive())[0]} came before the end of an upload`);
    }
    this.#uploader.addFrame("");
    await this.#uploader.flush();
    const status = await this.status();
    for (const [path, code] of fileErrors(status)) {
      if (!files.some((file) => phonePathOf(file) === path))
        throw new Breach(`${path} is not a path of the upload`);
      if (code === STATUS.notFound || code === STATUS.notFolder || code === STATUS.isFolder) {
        throw new Breach(`a failed write was reported as ${code}, as if the phone's own file had vanished`);
      }
    }
    return { ...status, spoiled };
  }

  /** Without a sink the files are collected in memory. */
  async download(paths: readonly string[], sink?: Sink, size = 0): Promise<Downloaded> {
    await this.send(["DLMessageDownloadFiles", paths, {}, this.#percent, size]);
    const chunks = new Map(paths.map((path): [string, Buffer[]] => [path, []]));
    const collect: Sink = (path, chunk) => chunks.get(path)?.push(chunk);
    const outcomes = await receiveFiles(this.channel, this.course, paths, sink ?? collect);
    const status = await this.status();
    const reported = fileErrors(status);
    const result: Downloaded = { ...status, files: new Map(), errors: new Map() };
    for (const [path, code] of outcomes) {
      if (code === STATUS.ok) result.files.set(path, Buffer.concat(chunks.get(path) ?? []));
      else result.errors.set(path, reported.get(path) ?? status.code);
    }
    const agrees =
      reported.size === result.errors.size && [...reported.keys()].every((path) => result.errors.has(path));
    if ((status.code === STATUS.ok || status.code === STATUS.multi) && !agrees) {
      throw new Breach("the status of a download does not name exactly the files that failed");
    }
    if (status.code === STATUS.ok && outcomes.size < chunks.size)
      throw new Breach("a file asked for was left out");
    return result;
  }

  /** Ends the job. A failure that strikes just before is sent in its place. */
  async respond(code = 0, description?: string): Promise<{ code: number; description: string | undefined }> {
    this.course.begin("response");
    try {
      await this.send([
        "DLMessageProcessMessage",
        { MessageName: "Response", ErrorCode: code, ErrorDescription: description },
      ]);
    } catch (error) {
      if (error instanceof JobFailure) return this.respond(error.code, error.message);
      throw error;
    }
    return { code, description };
  }

  drop(): void {
    this.channel.socket.destroy();
  }

  get #percent(): Real {
    return new Real(this.progress);
  }
}
