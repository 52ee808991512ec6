import { connect, type NetConnectOpts, type Socket } from "node:net";
import { onAbort } from "./abort.js";
import { cancellation, IbackupError } from "./errors.js";

export interface HostAndPort {
  host: string;
  port: number;
}

/** Reads `host:port` or `[v6]:port`. With `defaultPort`, a bare host or IPv6 address too. */
export function parseHostAndPort(text: string, defaultPort?: number): HostAndPort | undefined {
  const match = /^(?:\[([^\]]+)\]|([^:\s/]+))(?::(\d+))?$/.exec(text);
  const bareIpv6 = /^[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*(%\S+)?$/i.test(text) ? text : undefined;
  const host = match?.[1] ?? match?.[2] ?? bareIpv6;
  const port = match?.[3] === undefined ? defaultPort : Number(match[3]);
  return host !== undefined && isPort(port) ? { host, port } : undefined;
}

export function isPort(port: number | undefined): port is number {
  return port !== undefined && Number.isInteger(port) && port >= 1 && port <= 65_535;
}

export function formatHostAndPort({ host, port }: HostAndPort): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Connects, or rejects with the system's error (`ETIMEDOUT` after `timeoutMs`). */
export function openSocket(target: NetConnectOpts, timeoutMs: number, signal?: AbortSignal): Promise<Socket> {
  return new Promise((resolve, reject) => {
    if (signal?.aborted) return reject(cancellation(signal));
    const socket = connect({ ...target, noDelay: true });
    const timer = setTimeout(() => {
      socket.destroy(Object.assign(new Error("The connection timed out"), { code: "ETIMEDOUT" }));
    }, timeoutMs);
    const stopWatching = onAbort(signal, (error) => socket.destroy(error));
    const settle = (error?: Error): void => {
      clearTimeout(timer);
      stopWatching();
      if (error) reject(error);
      else resolve(socket);
    };
    // The error listener stays for good: a socket without one would crash the process.
    socket.once("connect", settle).on("error", settle);
  });
}

export function protocolError(what: string, cause?: unknown): IbackupError {
  return new IbackupError("PROTOCOL_ERROR", what, {
    hint: "Reconnect the phone and try again. If it repeats, report the output of DEBUG=ibackup:*.",
    cause,
  });
}
