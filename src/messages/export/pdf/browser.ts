import { type ChildProcess, spawn } from "node:child_process";
import { join } from "node:path";
import type { Readable, Writable } from "node:stream";
import { onAbort } from "../../../core/abort.js";
import { cancellation, IbackupError } from "../../../core/errors.js";
import { createTemporaryFolder } from "../../../core/temporary.js";
import { formatDuration } from "../../../core/units.js";

export const PATIENCE_MS = 120_000;
const GRACE_MS = 5000;
const KEPT_CHARACTERS = 4000;

const FLAGS = [
  "--headless",
  "--remote-debugging-pipe",
  // No name or address leads anywhere, for the page or for the browser's own errands.
  "--host-resolver-rules=MAP * ~NOTFOUND",
  "--no-proxy-server",
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--disable-extensions",
  "--disable-breakpad",
  "--disable-gpu",
  "--no-first-run",
  "--password-store=basic",
  "--use-mock-keychain",
];

interface Incoming {
  id?: number;
  method?: string;
  params?: unknown;
  result?: unknown;
  error?: { message?: string };
}

/**
 * A browser without a window, spoken to in its DevTools protocol. The pipe opens no port for others to
 * use, and the browser ends when that closes, also if this process is killed.
 */
export class Browser {
  /** Hears the browser's events. */
  onEvent: (method: string, params: unknown) => void = () => {};
  readonly #path: string;
  readonly #signal: AbortSignal | undefined;
  readonly #profile = createTemporaryFolder();
  readonly #child: ChildProcess;
  readonly #ended: Promise<void>;
  readonly #waiting = new Map<number, (answer: Incoming | IbackupError) => void>();
  readonly #stopWatching: () => void;
  #failure: IbackupError | undefined;
  #said = "";
  #calls = 0;

  constructor(path: string, signal: AbortSignal | undefined) {
    this.#path = path;
    this.#signal = signal;
    const { BACKUP_PASSWORD, BACKUP_PASSWORD_NEW, ...env } = process.env;
    // Chromium does not start as root with its sandbox.
    const asRoot = process.getuid?.() === 0 ? ["--no-sandbox"] : [];
    this.#child = spawn(path, [...FLAGS, ...asRoot, `--user-data-dir=${this.#profile.path}`, "about:blank"], {
      // The dump of a crash would hold the messages.
      env: { ...env, BREAKPAD_DUMP_LOCATION: join(this.#profile.path, "dumps") },
      stdio: ["ignore", "ignore", "pipe", "pipe", "pipe"],
      windowsHide: true,
    });
    this.#ended = new Promise((resolve) => {
      const end = (how: string): void => {
        const lastWords = this.#said.trim().split("\n").at(-1)?.slice(0, 300);
        this.#fail(this.failure(lastWords ? `${how}, after saying: ${lastWords}` : how));
        resolve();
      };
      this.#child.on("error", (error) => end(`it did not start (${error.message})`));
      // Its last words may still be on their way.
      this.#child.on("exit", (code, killedBy) => setTimeout(end, 50, `it ended with ${code ?? killedBy}`));
    });
    for (const stream of this.#child.stdio) stream?.on("error", () => {});
    this.#child.stderr?.setEncoding("utf8").on("data", (text: string) => {
      this.#said = (this.#said + text).slice(-KEPT_CHARACTERS);
    });
    let unfinished = "";
    (this.#child.stdio[4] as Readable).setEncoding("utf8").on("data", (text: string) => {
      const pieces = text.split("\0");
      pieces[0] = unfinished + pieces[0];
      unfinished = pieces.pop() ?? "";
      for (const piece of pieces) this.#receive(piece);
    });
    this.#stopWatching = onAbort(signal, (error) => this.#fail(error));
  }

  /** Without a `sessionId` the call is for the browser itself, and not for a page. */
  call<Result>(
    method: string,
    params: object = {},
    sessionId?: string,
    limitMs = PATIENCE_MS,
  ): Promise<Result> {
    if (this.#failure) return Promise.reject(this.#failure);
    const id = this.#send(method, params, sessionId);
    return new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => this.#fail(this.failure(`it gave no answer in ${formatDuration(limitMs)}`)),
        limitMs,
      );
      this.#waiting.set(id, (answer) => {
        clearTimeout(timer);
        this.#waiting.delete(id);
        if (answer instanceof IbackupError) reject(answer);
        else if (answer.error) reject(this.failure(`it answered "${answer.error.message}"`));
        else resolve((answer.result ?? {}) as Result);
      });
    });
  }

  /** Ctrl-C reaches the browser too, and is then no failure of its own. */
  failure(reason: string): IbackupError {
    if (this.#signal?.aborted) return cancellation(this.#signal);
    return new IbackupError("IO_ERROR", `${this.#path} did not make the PDF: ${reason}.`, {
      hint: "If the conversation is very long, export a part with --since and --until. Otherwise name another browser with --browser.",
    });
  }

  /** Waits for its end, since it writes into its profile until then. */
  async close(): Promise<void> {
    this.#stopWatching();
    this.#send("Browser.close", {});
    const timer = setTimeout(() => this.#child.kill("SIGKILL"), GRACE_MS);
    await this.#ended;
    clearTimeout(timer);
    for (const stream of this.#child.stdio) stream?.destroy();
    this.#profile.remove();
  }

  #send(method: string, params: object, sessionId?: string): number {
    const id = ++this.#calls;
    (this.#child.stdio[3] as Writable).write(`${JSON.stringify({ id, method, params, sessionId })}\0`);
    return id;
  }

  #receive(text: string): void {
    try {
      const message: Incoming = JSON.parse(text);
      if (message.id !== undefined) this.#waiting.get(message.id)?.(message);
      else if (message.method === "Inspector.targetCrashed") this.#fail(this.failure("its page crashed"));
      else this.onEvent(message.method ?? "", message.params);
    } catch {
      this.#fail(this.failure("its answer could not be read"));
    }
  }

  #fail(error: IbackupError): void {
    this.#failure ??= error;
    for (const settle of this.#waiting.values()) settle(this.#failure);
  }
}
