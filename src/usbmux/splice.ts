import { Socket, type SocketConstructorOpts } from "node:net";
import { onAbort } from "../core/abort.js";

const BUFFER_SIZE = 256 * 1024;

/**
 * Joins a paused client to a paused device socket, with back-pressure both ways. Neither can be used
 * afterwards. Resolves when both connections are closed, which the signal forces.
 */
export async function splice(client: Socket, device: Socket, signal: AbortSignal): Promise<void> {
  if (client.destroyed || device.destroyed) {
    for (const socket of [client, device]) socket.destroy();
    return;
  }
  const earlyBytes: Buffer | null = device.read();
  const local: Socket = readDirectly(client, () => remote, true);
  const remote: Socket = readDirectly(device, () => local, false);
  if (earlyBytes) local.write(earlyBytes);
  const stopWatching = onAbort(signal, () => {
    for (const socket of [local, remote]) socket.destroy();
  });
  await Promise.all([passOnEnd(local, remote), passOnEnd(remote, local)]);
  stopWatching();
}

/**
 * Gives the same connection as a socket that reads into one buffer and writes that to `target`. A stream
 * would allocate for every 64 KiB, at half the speed. Node.js has this mode only for a socket that is
 * being made, which an accepted one is not, so the connection's handle moves to a new one, as it does
 * between processes.
 */
function readDirectly(socket: Socket, target: () => Socket, allowHalfOpen: boolean): Socket {
  const owner = socket as Socket & { _handle: unknown };
  const handle = owner._handle;
  owner._handle = null;
  socket.destroy();

  const buffer = Buffer.allocUnsafeSlow(BUFFER_SIZE);
  const isBufferFree = (): boolean => target().writableLength === 0;
  const resume = (): void => void (isBufferFree() && direct.resume());
  const callback = (count: number): boolean => {
    target().write(buffer.subarray(0, count), resume);
    return isBufferFree();
  };
  const direct = new Socket({ handle, allowHalfOpen, onread: { buffer, callback } } as SocketConstructorOpts);
  return direct.on("error", () => {}).resume();
}

/** Once one side is gone, the other gets what is still on its way to it and is then closed too. */
function passOnEnd(from: Socket, to: Socket): Promise<void> {
  return new Promise((resolve) => {
    from.once("end", () => to.end());
    from.once("close", () => {
      to.destroySoon();
      resolve();
    });
  });
}
