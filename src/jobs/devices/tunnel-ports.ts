import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { onAbort } from "../../core/abort.js";
import { throwIfCancelled } from "../../core/errors.js";
import type { Tunnel } from "../../remote/tunnel.js";
import type { Dialer, DialerHost } from "../../usbmux/dialer.js";
import { type TunnelOptions, whenPhoneIsThere } from "../../usbmux/tunnel.js";
import type { DeviceOptions, ViaOptions } from "./options.js";
import { withTunnel } from "./tunnel.js";

type Options = DeviceOptions & ViaOptions & TunnelOptions;

interface Held {
  tunnel: Tunnel;
  udid: string;
}

/** A tunnel that lasts until it is closed or dies. It never asks for Trust. */
function holdTunnel(options: Options): Promise<Held> {
  return new Promise((resolve, reject) => {
    const hold = (tunnel: Tunnel, { udid }: { udid: string }): Promise<unknown> => {
      resolve({ tunnel, udid });
      return new Promise((done) => onAbort(tunnel.ended, done));
    };
    withTunnel({ ...options, pair: false }, hold).catch(reject);
  });
}

/** One connection in a tunnel of its own, which closes with it. */
export function connectInTunnel(port: number | string, options: Options): Promise<Duplex> {
  return whenPhoneIsThere(options, async (signal) => {
    const { tunnel } = await holdTunnel({ ...options, signal });
    const close = (): void => void tunnel.close();
    // A tunnel outlives a cancellation by a moment, and must not be handed out in it.
    onAbort(signal, close);
    try {
      const stream = await tunnel.connect(port);
      throwIfCancelled(signal);
      return stream.once("close", close);
    } catch (error) {
      close();
      throwIfCancelled(signal);
      throw error;
    }
  });
}

/** All of a relay's connections share one tunnel. When that dies, the next client opens another. */
export function dialInTunnel(
  options: Options,
  { signal, onWarning }: DialerHost,
  findPhone: (() => Promise<{ udid: string }>) | undefined,
): Dialer<number | string> {
  let shared: Promise<Held> | undefined;
  const open = async (): Promise<Held> => {
    const udid = (await findPhone?.())?.udid ?? options.udid;
    const held = await holdTunnel({ ...options, udid, signal });
    const stopWatching = onAbort(signal, () => void held.tunnel.close());
    onAbort(held.tunnel.ended, (reason) => {
      stopWatching();
      shared = undefined;
      if (!signal.aborted) onWarning(reason);
    });
    return held;
  };
  return async (port, client) => {
    shared ??= open().catch((error: unknown) => {
      shared = undefined;
      throw error;
    });
    try {
      const { tunnel, udid } = await shared;
      const device = await tunnel.connect(port);
      return { udid, join: () => join(client, device, signal) };
    } catch (error) {
      breakOff(client);
      throw error;
    }
  };
}

/** Resets a client, so that it does not take a break for the end of the data. */
function breakOff(client: Socket): void {
  // One that has had all its data needs no reset, and Node.js would refuse it.
  if (client.writableEnded && client.writableLength === 0) client.destroy();
  else if (!client.destroyed) client.resetAndDestroy();
}

/** A side that breaks has the other reset. */
async function join(client: Socket, device: Duplex, signal: AbortSignal): Promise<void> {
  const reset = (): void => {
    breakOff(client);
    device.destroy();
  };
  if (client.destroyed || device.destroyed) return reset();
  const stopWatching = onAbort(signal, reset);
  const closed = (stream: Duplex): Promise<void> =>
    new Promise((resolve) => {
      stream.once("close", () => {
        if (!stream.readableEnded || !stream.writableFinished) reset();
        resolve();
      });
    });
  device.allowHalfOpen = true;
  client.pipe(device).pipe(client);
  await Promise.all([closed(client), closed(device)]);
  stopWatching();
}
