import type { Socket } from "node:net";

/** Joins a client to a device socket, with back-pressure both ways. Resolves when both are closed. */
export async function splice(client: Socket, device: Socket): Promise<void> {
  const closed = [client, device].map(
    (socket) => socket.closed || new Promise((resolve) => socket.once("close", resolve)),
  );
  for (const [from, to] of [
    [client, device],
    [device, client],
  ] as const) {
    // Once one side is gone, the other gets what is still on its way to it and is then closed too.
    const finish = (): void => (from.readableEnded ? to.destroySoon() : void to.destroy());
    if (from.destroyed) finish();
    else from.once("close", finish).pipe(to);
  }
  await Promise.all(closed);
}
