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
  deliver(event: AgentEvent, signal: AbortSignal, afterHook?: () => Promise<void>): Promise<void>;
}

export interface Delivery {
  target: string;
  event: AgentEvent;
  /** A whole sentence, if it failed. */
  failure: string | undefined;
}

/** Passes events to the hook and the webhooks. Their trouble is logged, and goes to `onDelivery`. */
export class Notifier {
  /** For each target and phone, settles when its next event may go. */
  readonly #turns = new Map<string, Promise<void>>();
  readonly #running = new Set<Promise<void>>();
  readonly #stop = new AbortController();
  readonly #config: Config;
  readonly #log: Log;
  readonly #onDelivery: (delivery: Delivery) => void;

  constructor(config: Config, log: Log, onDelivery: (delivery: Delivery) => void) {
    this.#onDelivery = onDelivery;
    this.#config = config;
    this.#log = log;
    setMaxListeners(0, this.#stop.signal);
  }

  /** Settles when the hook has ended. The hook counts as failed if `afterHook` then throws. */
  async tell(event: AgentEvent, afterHook?: () => Promise<void>): Promise<void> {
    let hook: Promise<void> | undefined;
    for (const target of this.#targetsOf(event.udid)) {
      const queue = `${target.name} ${event.udid}`;
      const previous = this.#turns.get(queue);
      const turn = new Promise<void>((passTurn) => {
        const delivery = Promise.resolve(previous)
          .then(() => this.#deliver(target, event, passTurn, afterHook))
          .finally(() => this.#running.delete(delivery));
        this.#running.add(delivery);
        if (target.name === "hook") hook = delivery;
      });
      this.#turns.set(queue, turn);
    }
    await hook;
  }

  targetNames(udid: string): string[] {
    return [...this.#targetsOf(udid)].map(({ name }) => name);
  }

  *#targetsOf(udid: string): Generator<Target> {
    const { hook, hookTimeoutMs = DEFAULT_HOOK_TIMEOUT_MS } = this.#config.general;
    const { webhook, healthcheck } = settingsFor(this.#config, udid);
    const timeoutMs = WEBHOOK_TIMEOUT_MS;
    if (hook) {
      const deliver: Target["deliver"] = (event, signal, after) => runHook(hook, event, signal).then(after);
      yield { name: "hook", timeoutMs: hookTimeoutMs, deliver };
    }
    if (webhook)
      yield { name: "webhook", timeoutMs, deliver: (event, signal) => postEvent(webhook, event, signal) };
    if (healthcheck) {
      const deliver: Target["deliver"] = (event, signal) =>
        postEvent(healthcheckUrl(healthcheck, event), event, signal);
      yield { name: "health check", timeoutMs, deliver };
    }
  }

  /** Gives what is under way a moment, then stops it. */
  async close(withinMs = FAREWELL_MS): Promise<void> {
    const timer = setTimeout(() => this.#stop.abort(), withinMs);
    await Promise.all(this.#running);
    clearTimeout(timer);
  }

  async #deliver(
    { name, timeoutMs, deliver }: Target,
    event: AgentEvent,
    passTurn: () => void,
    afterHook: (() => Promise<void>) | undefined,
  ): Promise<void> {
    const subject = `The ${name} for "${event.event}"`;
    const stop = new AbortController();
    const stopWatching = onAbort(this.#stop.signal, () => stop.abort());
    const limit = setTimeout(() => stop.abort(), Math.min(timeoutMs, 2 ** 31 - 1));
    const slow = setTimeout(() => {
      this.#log("notice", `${subject} is slow; it may take up to ${formatDuration(timeoutMs)}.`, event.udid);
      passTurn();
    }, SLOW_MS);
    let failure: string | undefined;
    try {
      await deliver(event, stop.signal, afterHook);
    } catch (error) {
      failure = `${subject} failed: ${messageOf(error)}`;
      this.#log("warning", failure, event.udid);
    } finally {
      clearTimeout(limit);
      clearTimeout(slow);
      stopWatching();
      passTurn();
    }
    // Stopping the agent is no fault of a hook, but a copy that it cut short is still missing.
    if (!stop.signal.aborted || !this.#stop.signal.aborted || event.event === "finished")
      this.#onDelivery({ target: name, event, failure });
  }
}
