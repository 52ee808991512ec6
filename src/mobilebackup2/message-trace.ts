import { knownWord, type TraceFile } from "../core/trace-file.js";
import { asArray, asDict, asNumber, asString, type PlistDict, type PlistValue } from "../plist/values.js";
import type { Answer } from "./status.js";

const MESSAGES = [
  "DLContentsOfDirectory",
  ..."DownloadFiles UploadFiles CreateDirectory MoveItems MoveFiles RemoveItems RemoveFiles CopyItem GetFreeDiskSpace PurgeDiskSpace Disconnect ProcessMessage"
    .split(" ")
    .map((name) => `DLMessage${name}`),
];
const NAMES = [
  "Snapshot",
  "Status.plist",
  "Info.plist",
  "Manifest.plist",
  "Manifest.db",
  "Manifest.mbdb",
  "Manifest.mbdx",
];
const ERROR_NUMBER = /\b(MBErrorDomain|NSPOSIXErrorDomain|NSCocoaErrorDomain)\/(\d{1,4})\)/g;

/** The kind of a path, such as `U/Snapshot/xx/id`. */
function kindOf(path: string): string {
  const [, ...names] = path.split("/").filter(Boolean).slice(0, 4);
  const kind = (name: string): string =>
    /^[0-9a-f]{2}$/.test(name) ? "xx" : /^[0-9a-f]{40}$/.test(name) ? "id" : knownWord(name, NAMES);
  return ["U", ...names.map(kind)].join("/");
}

/** Puts the messages of one request into a trace: a line for each, with no path and no text of the phone's. */
export class MessageTrace {
  readonly #trace: TraceFile;
  #current: { name: string; path: string | undefined; receivedAt: number } | undefined;
  #totals: Record<string, number> = {};
  #idleSince = performance.now();

  constructor(trace: TraceFile) {
    this.#trace = trace;
  }

  begin(name: string, [, first]: PlistValue[]): void {
    const paths =
      name === "DLMessageUploadFiles" || name === "DLMessageProcessMessage"
        ? []
        : (asArray(first) ?? Object.keys(asDict(first) ?? {}));
    const path = name === "DLMessageDisconnect" ? undefined : asString(paths[0] ?? first);
    this.#current = { name: knownWord(name, MESSAGES), path, receivedAt: performance.now() };
    this.#totals = { files: paths.length };
  }

  onFile(path: string): void {
    if (this.#current) this.#current.path ??= path;
    this.count("files", 1);
  }

  count(
    what: "files" | "bytes" | "entries" | "unreadable" | "freeBytes" | "wantedBytes",
    amount: number,
  ): void {
    this.#totals[what] = (this.#totals[what] ?? 0) + amount;
  }

  /** Without an answer the message was the last, or the link was lost in the middle of it. */
  end(answer?: Answer): void {
    if (!this.#current) return;
    const { name, path, receivedAt } = this.#current;
    const now = performance.now();
    const times = { waitedMs: receivedAt - this.#idleSince, tookMs: now - receivedAt };
    const code = answer && ("code" in answer ? answer.code : 0);
    this.#trace.add(path === undefined ? name : `${name} ${kindOf(path)}`, code, {
      ...this.#totals,
      ...times,
    });
    this.#current = undefined;
    this.#idleSince = now;
  }

  respond({ ErrorCode, ErrorDescription }: PlistDict): void {
    this.#trace.add("Response", asNumber(ErrorCode));
    for (const [, domain, number] of [...(asString(ErrorDescription) ?? "").matchAll(ERROR_NUMBER)].slice(
      0,
      10,
    )) {
      this.#trace.add(`Response names ${domain}`, Number(number));
    }
  }
}
