import { setMaxListeners } from "node:events";
import { onAbort } from "../../core/abort.js";
import { messageOf } from "../../core/errors.js";
import { formatDuration } from "../../core/units.js";
import { type Config, settingsFor } from "../config/settings.js";
import type { AgentEvent, Log } from "./events.js";
import { runHook } from "./hook.js";
import { healthcheckUrl, postEvent } from "./webhook.js";

/** Long, since the hook may be copying the backup off site. */
const DEFAULT_HOOK_TIMEOUT_MS = 6 * 3_600_000;
const WEBHOOK_TIMEOUT_MS = 30_000;
/** An event waits this long for the one before it, so that order holds and a slow hook delays little. */
const SLOW_MS = 5000;
const FAREWELL_MS = 1500;

interface Target {
  name: string;
  timeoutMs: number;
  deliver(signal: AbortSignal): Promise<void>;
}

/** Passes events to the hook and the webhooks. Their trouble is logged, and reaches nothing else. */
export class Notifier {
  /** For each target and phone, settles when its next event may go. */
  readonly #turns = new Map<string, Promise<void>>();
  readonly #running = new Set<Promise<void>>();
  readonly #stop = new AbortController();
  readonly #config: Config;
  readonly #log: Log;

  constructor(config: Config, log: Log) {
    this.#config = config;
    this.#log = log;
    setMaxListeners(0, this.#stop.signal);
  }

  tell(event: AgentEvent): void {
    for (const target of this.#targetsOf(event)) {
      const queue = `${target.name} ${event.udid}`;
      const previous = this.#turns.get(queue);
      const turn = new Promise<void>((passTurn) => {
        const delivery = Promise.resolve(previous)
          .then(() => this.#deliver(target, event, passTurn))
          .finally(() => this.#running.delete(delivery));
        this.#running.add(delivery);
      });
      this.#turns.set(queue, turn);
    }
  }

  *#targetsOf(event: AgentEvent): Generator<Target> {
    const { hook, hookTimeoutMs = DEFAULT_HOOK_TIMEOUT_MS } = this.#config.general;
    const { webhook, healthcheck } = settingsFor(this.#config, event.udid);
    const posting = (name: string, url: string): Target => ({
      name,
      timeoutMs: WEBHOOK_TIMEOUT_MS,
      deliver: (signal) => postEvent(url, event, signal),
    });
    if (hook)
      yield { name: "hook", timeoutMs: hookTimeoutMs, deliver: (signal) => runHook(hook, event, signal) };
    if (webhook) yield posting("webhook", webhook);
    if (healthcheck) yield posting("health check", healthcheckUrl(healthcheck, event));
  }

  /** Gives what is under way a moment, then stops it. */
  async close(): Promise<void> {
    const timer = setTimeout(() => this.#stop.abort(), FAREWELL_MS);
    await Promise.all(this.#running);
    clearTimeout(timer);
  }

  async #deliver(
    { name, timeoutMs, deliver }: Target,
    event: AgentEvent,
    passTurn: () => void,
  ): Promise<void> {
    const subject = `The ${name} for "${event.event}"`;
    const stop = new AbortController();
    const stopWatching = onAbort(this.#stop.signal, () => stop.abort());
    const limit = setTimeout(() => stop.abort(), Math.min(timeoutMs, 2 ** 31 - 1));
    const slow = setTimeout(() => {
      this.#log("notice", `${subject} is slow; it may take up to ${formatDuration(timeoutMs)}.`, event.udid);
      passTurn();
    }, SLOW_MS);
    try {
      await deliver(stop.signal);
    } catch (error) {
      this.#log("warning", `${subject} failed: ${messageOf(error)}`, event.udid);
    } finally {
      clearTimeout(limit);
      clearTimeout(slow);
      stopWatching();
      passTurn();
    }
  }
}
