import { onAbort } from "../core/abort.js";
import { hasCode, IbackupError, throwIfCancelled } from "../core/errors.js";
import { isPort, protocolError } from "../core/sockets.js";
import { tracer } from "../core/trace.js";
import { knownWord } from "../core/trace-file.js";
import { asDict, asNumber, asString, type PlistDict, type PlistValue } from "../plist/values.js";
import { LOCKDOWN_PORT, type Route } from "../usbmux/route.js";
import { whileWaking } from "../usbmux/wake.js";
import { Channel } from "./channel.js";
import { isLockdownError, LOCKDOWN_ERROR_NAMES, lockdownError } from "./errors.js";
import type { PairRecord } from "./pair-record.js";
import { keyMismatch, startTls } from "./tls.js";

const trace = tracer("lockdown");

/** One connection to lockdown, one request at a time. The phone closes it after a minute of silence. */
export class Lockdown {
  readonly #channel: Channel;
  readonly #route: Pick<Route, "connection" | "trace">;
  readonly #signal: AbortSignal | undefined;
  readonly #stopWatching: () => void;

  static open(route: Route, signal?: AbortSignal): Promise<Lockdown> {
    return whileWaking(route.quiet ? undefined : route.address?.host, signal, () =>
      Lockdown.#greet(route, signal),
    );
  }

  static async #greet(route: Route, signal: AbortSignal | undefined): Promise<Lockdown> {
    const lockdown = new Lockdown(new Channel(await route.connect(LOCKDOWN_PORT)), route, signal);
    try {
      const { Type } = await lockdown.request("QueryType");
      if (Type !== "com.apple.mobile.restored") return lockdown;
      throw new IbackupError("DEVICE_NOT_READY", "The phone is in restore mode.", {
        hint: "Let its update or restore finish, or restart it.",
      });
    } catch (error) {
      lockdown.close();
      throw error;
    }
  }

  constructor(channel: Channel, route: Pick<Route, "connection" | "trace">, signal: AbortSignal | undefined) {
    this.#channel = channel;
    this.#route = route;
    this.#signal = signal;
    this.#stopWatching = onAbort(signal, (error) => channel.abort(error));
  }

  async request(name: string, fields: PlistDict = {}): Promise<PlistDict> {
    const subject = asString(fields.Service ?? fields.Key ?? fields.Domain) ?? "";
    trace("> %s %s", name, subject);
    this.#route.trace?.add(`lockdown ${name} ${subject}`.trim());
    const reply = await this.#channel.request({ Label: "ibackup", Request: name, ...fields });
    // Only phones before iOS 5 send Result, and Error is not always a string.
    if (reply.Error === undefined && reply.Result !== "Failure") return reply;
    const error =
      asString(reply.Error) ?? asString(reply.ErrorString) ?? String(asNumber(reply.Error) ?? "Failure");
    trace("< %s", error);
    this.#route.trace?.add(`lockdown error ${knownWord(error, LOCKDOWN_ERROR_NAMES)}`);
    throw lockdownError(name, error);
  }

  /** One value, or without `key` a whole domain. `undefined` if the phone has none. */
  async getValue(domain?: string, key?: string): Promise<PlistValue | undefined> {
    try {
      return (await this.request("GetValue", { Domain: domain, Key: key })).Value;
    } catch (error) {
      if (isLockdownError(error, "MissingValue", "MissingKey")) return undefined;
      throw error;
    }
  }

  /** Proves the pairing, switches to TLS, and gives the values that a paired host may see. */
  async startSession(record: PairRecord): Promise<PlistDict> {
    const overNetwork = this.#route.connection === "network";
    const reply = await this.request("StartSession", {
      HostID: record.hostId,
      SystemBUID: record.systemBuid,
    });
    try {
      if (reply.EnableSessionSSL === true)
        await this.#channel.upgrade((socket) => startTls(socket, record, overNetwork));
      else if (overNetwork) throw keyMismatch();
      // Under TLS 1.3 a refused certificate shows only in the first exchange.
      return asDict(await this.getValue()) ?? {};
    } catch (error) {
      throwIfCancelled(this.#signal);
      this.#route.trace?.add("lockdown session failed");
      // A phone that has dropped the pairing may still accept the HostID, and then refuse TLS.
      throw hasCode(error, "CONNECTION_LOST") ? lockdownError("StartSession", "InvalidHostID") : error;
    }
  }

  async startService(service: string, escrowBag?: Buffer): Promise<{ port: number; useTls: boolean }> {
    const reply = await this.request("StartService", { Service: service, EscrowBag: escrowBag });
    const port = asNumber(reply.Port);
    if (!isPort(port)) throw protocolError(`The phone started ${service} without naming its port.`);
    return { port, useTls: reply.EnableServiceSSL === true };
  }

  close(): void {
    this.#stopWatching();
    this.#channel.close();
  }
}

/** Runs `work` on a connection of its own. */
export async function withLockdown<Result>(
  route: Route,
  signal: AbortSignal | undefined,
  work: (lockdown: Lockdown) => Promise<Result>,
): Promise<Result> {
  const lockdown = await Lockdown.open(route, signal);
  try {
    return await work(lockdown);
  } finally {
    lockdown.close();
  }
}
