import { onAbort, sleep } from "../core/abort.js";
import { isPlausibleUdid, sameUdid } from "../core/device-id.js";
import { hasCode, type IbackupError, throwIfCancelled } from "../core/errors.js";
import { asString, type PlistDict, type PlistValue } from "../plist/values.js";
import type { Route } from "../usbmux/route.js";
import type { Channel } from "./channel.js";
import type { Lockdown } from "./client.js";
import { isLockdownError } from "./errors.js";

/** lockdown drops silent connections, so one is kept only through a burst of requests. */
const LINGER_MS = 500;
const CLEAN_UP_MS = 2000;
const CAUSE_FOLLOWS_MS = 1000;

export interface ServiceOptions {
  /** Lets the service work while the screen is locked. Only mobilebackup2 wants it. */
  withEscrowBag?: boolean;
  /** Stays open for a moment after a cancellation, so that the job can tidy up on the phone. */
  forCleanUp?: boolean;
}

/** What is known of a phone whichever way it was reached. */
export interface Reach {
  udid: string;
  route: Pick<Route, "connection" | "trace">;
  /** Aborts everything that is done with the phone. */
  signal: AbortSignal | undefined;
}

/**
 * A phone that trusts this computer: its values, and the way to its services. Services and jobs see
 * only this. Each way in supplies the abstract members.
 */
export abstract class Session {
  readonly phone: Reach;
  #values: PlistDict = {};
  #lockdown: Lockdown | undefined;
  #linger: NodeJS.Timeout | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  readonly #services = new Map<Channel, ServiceOptions>();
  readonly #ended = new AbortController();
  readonly #stopWatching: () => void;

  protected constructor(phone: Reach) {
    this.phone = phone;
    this.#stopWatching = onAbort(phone.signal, (error) => this.abort(error));
  }

  /** What the owner should hear before a backup is made this way. */
  abstract get backupWarnings(): string[];

  /** After a service's connection was lost: whether the link to the phone has outlasted it. */
  abstract isStillAttached(): Promise<boolean>;

  protected abstract openLockdown(): Promise<{ lockdown: Lockdown; values: PlistDict }>;

  abstract startService(name: string, options?: ServiceOptions): Promise<Channel>;

  /** The phone's root values, such as `DeviceName` and `ProductVersion`. */
  get values(): PlistDict {
    return this.#values;
  }

  /** The UDID exactly as the phone spells it, which mobilebackup2 insists on. */
  get udid(): string {
    const own = asString(this.#values.UniqueDeviceID);
    return own !== undefined && isPlausibleUdid(own) && sameUdid(own, this.phone.udid)
      ? own
      : this.phone.udid;
  }

  /** Aborts when the session is closed or has failed. */
  get signal(): AbortSignal {
    return this.#ended.signal;
  }

  get hasOpenService(): boolean {
    return this.#services.size > 0;
  }

  /** Throws the reason why the session has ended, if it has. Over Wi-Fi that can come just after a lost connection. */
  async throwIfEnding(): Promise<void> {
    if (this.phone.route.connection === "network") await sleep(CAUSE_FOLLOWS_MS, this.signal);
    throwIfCancelled(this.signal);
  }

  getValue(domain?: string, key?: string): Promise<PlistValue | undefined> {
    return this.withLockdown((lockdown) => lockdown.getValue(domain, key));
  }

  /** As `getValue`, for a value that the job can do without if the phone withholds it. */
  async optionalValue(domain: string, key?: string): Promise<PlistValue | undefined> {
    try {
      return await this.getValue(domain, key);
    } catch (error) {
      if (isLockdownError(error)) return undefined;
      throw error;
    }
  }

  async setValue(domain: string, key: string, value: PlistValue): Promise<void> {
    await this.withLockdown((lockdown) =>
      lockdown.request("SetValue", { Domain: domain, Key: key, Value: value }),
    );
  }

  /** Makes everything under way with the phone fail with `error`. */
  abort(error: IbackupError): void {
    this.#ended.abort(error);
    for (const [channel, { forCleanUp }] of this.#services) {
      if (forCleanUp) setTimeout(() => channel.abort(error), CLEAN_UP_MS).unref();
      else channel.abort(error);
    }
  }

  close(): void {
    this.#stopWatching();
    this.#closeLockdown();
    for (const channel of this.#services.keys()) channel.close();
    this.#ended.abort();
  }

  /** Reads the values, which shows that the phone accepts this computer. */
  protected async begin(): Promise<this> {
    try {
      await this.withLockdown(async () => {});
      return this;
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Ties a new connection to the session, and then lets `prepare` make it ready for its service. */
  protected async adopt(
    name: string,
    channel: Channel,
    options: ServiceOptions,
    prepare: () => Promise<void>,
  ): Promise<Channel> {
    this.#services.set(channel, options);
    channel.closed.addEventListener("abort", () => {
      this.#services.delete(channel);
      this.phone.route.trace?.add(`service ${name} closed`);
    });
    try {
      throwIfCancelled(this.signal);
      await prepare();
      return channel;
    } catch (error) {
      channel.close();
      throwIfCancelled(this.signal);
      throw error;
    }
  }

  protected withLockdown<Result>(work: (lockdown: Lockdown) => Promise<Result>): Promise<Result> {
    const attempt = async (): Promise<Result> => work(this.#lockdown ?? (await this.#connect()));
    const result = this.#queue.then(async () => {
      throwIfCancelled(this.signal);
      clearTimeout(this.#linger);
      const reused = this.#lockdown !== undefined;
      try {
        return await attempt();
      } catch (error) {
        const dropped = reused && hasCode(error, "CONNECTION_LOST");
        const inactive = isLockdownError(error, "InvalidConnection", "SessionInactive");
        if (inactive || !isLockdownError(error)) this.#closeLockdown();
        if (!dropped && !inactive) throw error;
        return await attempt();
      } finally {
        this.#linger = setTimeout(() => this.#closeLockdown(), LINGER_MS).unref();
      }
    });
    this.#queue = result.catch(() => {});
    return result;
  }

  async #connect(): Promise<Lockdown> {
    const { lockdown, values } = await this.openLockdown();
    this.#values = values;
    this.#lockdown = lockdown;
    return lockdown;
  }

  #closeLockdown(): void {
    clearTimeout(this.#linger);
    this.#lockdown?.close();
    this.#lockdown = undefined;
  }
}
