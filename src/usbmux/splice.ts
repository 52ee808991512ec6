import type { Socket } from "node:net";
import { onAbort } from "../core/abort.js";

/**
 * Joins a paused client to a paused device socket, with back-pressure both ways.
 * Resolves when both connections are closed, which the signal forces.
 */
export async function splice(client: Socket, device: Socket, signal: AbortSignal): Promise<void> {
  const destroy = (): void => {
    for (const socket of [client, device]) socket.destroy();
  };
  if (client.destroyed || device.destroyed) return destroy();
  const stopWatching = onAbort(signal, destroy);
  await Promise.all([passOn(client, device), passOn(device, client)]);
  stopWatching();
}

/** Once one side is gone, the other gets what is still on its way to it and is then closed too. */
function passOn(from: Socket, to: Socket): Promise<void> {
  return new Promise((resolve) => {
    from.pipe(to);
    from.once("close", () => {
      to.destroySoon();
      resolve();
    });
  });
}
