import { IbackupError } from "../core/errors.js";
import { protocolError } from "../core/sockets.js";
import { isMissing, toIbackupError } from "../core/system-errors.js";
import { asArray, asDict, asNumber, asString, type PlistDict, type PlistValue } from "../plist/values.js";
import type { DeviceLink, Message } from "./device-link.js";
import { backupError, type SpaceReport } from "./errors.js";
import type { FileAccess } from "./file-access.js";
import { MessageTrace } from "./message-trace.js";
import { confinePath } from "./paths.js";
import { receiveFiles } from "./receive-files.js";
import { sendFiles } from "./send-files.js";
import {
  type Answer,
  batchStatus,
  EMPTY,
  failureStatus,
  listingAnswer,
  STATUS,
  type Status,
  SUCCESS,
} from "./status.js";

/** A phone that lacks room asks to purge the shortfall plus this much. */
const PURGE_MARGIN_BYTES = 2 * 1024 ** 3;

export interface ExchangeObserver {
  /** Each message, with the phone's estimate of how far the job will be after it, where it gives one. */
  onMessage(name: string, percent: number | undefined): void;
  onFile(direction: "in" | "out", path: string): void;
  onBytes(direction: "in" | "out", count: number): void;
  onWarning(text: string): void;
}

/** Which item of a message holds the percentage. */
const PERCENT_INDEX: Readonly<Record<string, number>> = { DLMessageUploadFiles: 2, DLMessageCopyItem: 4 };

/** One request and its message loop: the phone drives, and the host answers until the Response. */
export class Exchange {
  readonly #link: DeviceLink;
  readonly #files: FileAccess;
  readonly #folders: readonly string[];
  readonly #observer: ExchangeObserver;
  #trace: MessageTrace | undefined;
  readonly #space: SpaceReport = {};
  /** The first change that the host could not make. It ends the job. */
  #writeFailure: unknown;
  /** The first file that is there and could not be read. It explains a failure of the phone. */
  #readFailure: unknown;

  /** `folders` are the backup folders that the phone may touch. */
  constructor(link: DeviceLink, files: FileAccess, folders: readonly string[], observer: ExchangeObserver) {
    this.#link = link;
    this.#files = files;
    this.#folders = folders;
    this.#observer = observer;
  }

  async run(request: PlistDict & { MessageName: string }): Promise<void> {
    this.#link.sendRequest(request);
    this.#trace = this.#link.trace && new MessageTrace(this.#link.trace);
    let response: PlistDict;
    try {
      response = await this.#serve();
    } catch (error) {
      throw this.#writeFailure === undefined ? error : toIbackupError(this.#writeFailure);
    } finally {
      this.#trace?.end();
    }
    this.#trace?.respond(response);
    const number = asNumber(response.ErrorCode);
    if (number !== 0 && this.#readFailure !== undefined) throw toIbackupError(this.#readFailure);
    if (number === undefined) throw protocolError("The phone ended the job without saying how it went.");
    if (number !== 0) {
      throw backupError(request.MessageName, number, asString(response.ErrorDescription) ?? "", this.#space);
    }
  }

  async #serve(): Promise<PlistDict> {
    for (;;) {
      const message = await this.#link.receive();
      const { name, items } = message;
      this.#trace?.begin(name, items);
      if (name === "DLMessageProcessMessage") return asDict(items[1]) ?? {};
      if (name === "DLMessageDisconnect") {
        const reason = asString(items[1]) ?? "it gave no reason";
        throw new IbackupError("CONNECTION_LOST", `The phone hung up before it had finished (${reason}).`, {
          hint: "Unlock the phone and try again.",
        });
      }
      const index = Object.hasOwn(PERCENT_INDEX, name) ? PERCENT_INDEX[name] : undefined;
      this.#observer.onMessage(name, asNumber(items[index ?? 3]));
      const answer = await this.#answer(message);
      this.#link.sendAnswer(answer);
      this.#trace?.end(answer);
      // The phone would send all its other files before it failed.
      if (this.#writeFailure !== undefined) throw this.#writeFailure;
    }
  }

  #answer({ name, items }: Message): Promise<Answer> | Answer {
    const files = this.#files;
    const [, first, second] = items;
    switch (name) {
      case "DLMessageDownloadFiles":
        return this.#download(pathList(first));
      case "DLMessageUploadFiles":
        return this.#upload();
      case "DLContentsOfDirectory":
        return this.#list(first);
      case "DLMessageCreateDirectory":
        return this.#change(() => files.createFolder(this.#confine(first)));
      case "DLMessageMoveItems":
      case "DLMessageMoveFiles":
        return this.#change(() => files.move(this.#moves(first)));
      case "DLMessageRemoveItems":
      case "DLMessageRemoveFiles":
        return this.#change(() => files.remove(pathList(first).map((path) => this.#confineItem(path))));
      case "DLMessageCopyItem":
        return this.#change(() => files.copy(this.#confineItem(first), this.#confineItem(second)));
      case "DLMessageGetFreeDiskSpace":
        return this.#reportFreeSpace();
      case "DLMessagePurgeDiskSpace":
        return this.#refusePurge(asNumber(first) ?? 0);
      default:
        return { code: STATUS.failure, text: "Operation not supported", value: EMPTY };
    }
  }

  #download(paths: string[]): Promise<Status> {
    return sendFiles(this.#link.channel, paths, {
      read: (path) => {
        this.#observer.onFile("out", path);
        return this.#files.read(this.#confineItem(path));
      },
      onBytes: (count) => this.#onBytes("out", count),
      onFailure: (error) => this.#noteReadFailure(error),
    });
  }

  async #upload(): Promise<Status> {
    const sink = this.#files.receive();
    const accepted: string[] = [];
    const failures = new Map<string, Status>();
    const fail = (phonePath: string, error: unknown): void => {
      this.#writeFailure ??= error;
      // The phone would take "not found" and its kin to mean that its own file vanished, and leave it out.
      const status = failureStatus(error);
      failures.set(phonePath, status.code === STATUS.noSpace ? status : { ...status, code: STATUS.ioError });
    };
    try {
      await receiveFiles(this.#link.channel.reader, sink, {
        onFile: (phonePath, hostPath) => {
          try {
            const path = this.#confineItem(hostPath);
            accepted.push(phonePath);
            this.#trace?.onFile(path);
            this.#observer.onFile("in", path);
            return path;
          } catch (error) {
            fail(phonePath, error);
            return undefined;
          }
        },
        onBytes: (count) => this.#onBytes("in", count),
        onUnreadable: (path, text) => {
          this.#trace?.count("unreadable", 1);
          this.#observer.onWarning(`The phone could not read ${path} (${text}).`);
        },
      });
    } finally {
      await sink.finish().catch((error: unknown) => {
        for (const phonePath of accepted) fail(phonePath, error);
      });
    }
    return batchStatus(failures);
  }

  async #list(folder: PlistValue | undefined): Promise<Answer> {
    try {
      const listing = await this.#files.list(this.#confine(folder ?? ""));
      this.#trace?.count("entries", listing.names.length);
      return listingAnswer(listing);
    } catch (error) {
      this.#noteReadFailure(error);
      return failureStatus(error);
    }
  }

  async #change(change: () => Promise<void>): Promise<Status> {
    try {
      await change();
      return SUCCESS;
    } catch (error) {
      // The phone expects some of its moves to find nothing, and judges that itself.
      if (!isMissing(error)) this.#writeFailure ??= error;
      return failureStatus(error);
    }
  }

  async #reportFreeSpace(): Promise<Status> {
    try {
      this.#space.availableBytes = await this.#files.freeBytes();
      this.#trace?.count("freeBytes", this.#space.availableBytes);
      return { code: STATUS.ok, value: this.#space.availableBytes };
    } catch (error) {
      // The phone then skips its check, which beats telling it that nothing is free.
      return { ...failureStatus(error), value: 0 };
    }
  }

  #refusePurge(bytes: number): Status {
    this.#trace?.count("wantedBytes", bytes);
    const shortfall = bytes >= PURGE_MARGIN_BYTES ? bytes - PURGE_MARGIN_BYTES : bytes;
    this.#space.neededBytes = (this.#space.availableBytes ?? 0) + shortfall;
    return { code: STATUS.failure, text: "Operation not supported", value: 0 };
  }

  #onBytes(direction: "in" | "out", count: number): void {
    this.#trace?.count("bytes", count);
    this.#observer.onBytes(direction, count);
  }

  #noteReadFailure(error: unknown): void {
    if (!isMissing(error)) this.#readFailure ??= error;
  }

  #moves(value: PlistValue | undefined): [string, string][] {
    const moves = asDict(value);
    if (!moves) throw protocolError("The phone asked to move files without naming them.");
    return Object.entries(moves).map(([from, to]) => [this.#confineItem(from), this.#confineItem(to)]);
  }

  #confine(path: PlistValue | undefined): string {
    if (typeof path !== "string") throw protocolError("The phone sent a path that is not text.");
    return confinePath(path, this.#folders);
  }

  /** For operations that make no sense on the folder above the backups. */
  #confineItem(path: PlistValue | undefined): string {
    const confined = this.#confine(path);
    if (confined === "") throw protocolError("The phone named the folder above its backup.");
    return confined;
  }
}

function pathList(value: PlistValue | undefined): string[] {
  const paths = value === null ? [] : asArray(value);
  if (paths?.every((path) => typeof path === "string")) return paths;
  throw protocolError("The phone sent a list of paths that is not one.");
}
