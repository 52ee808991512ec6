import type { Socket } from "node:net";
import { createServer, type TLSSocket } from "node:tls";
import { Breach, Channel, connectionLost } from "../../wire/channel.js";
import type { RemoteDevice } from "../device.js";

/** Opens a port on `host` for one tunnel, under TLS with a pre-shared key. */
export function openListener(
  phone: RemoteDevice,
  control: Channel,
  key: Buffer,
  host?: string,
): Promise<number> {
  const serve = async (socket: Socket): Promise<void> => {
    if (phone.settings.tunnelNeedsControl) void control.closed.then(() => socket.destroy());
    await phone.remote.serveTunnel(new Channel(await acceptPsk(phone, socket, key), phone));
  };
  return phone.wifi.offer(phone.ports.serving("tunnel", "direct", serve), host);
}

function acceptPsk({ settings }: RemoteDevice, socket: Socket, key: Buffer): Promise<TLSSocket> {
  return new Promise((resolve, reject) => {
    const pskCallback = (_: TLSSocket, identity: string): Buffer | null => (identity === "" ? key : null);
    createServer({ ciphers: settings.pskCiphers, maxVersion: "TLSv1.2", pskCallback }, resolve)
      .on("tlsClientError", ({ code }: NodeJS.ErrnoException) => {
        const isTlsError = code?.startsWith("ERR_SSL_") && !code.includes("EOF");
        reject(isTlsError ? new Breach(`the TLS handshake failed with ${code}`) : connectionLost());
      })
      .emit("connection", socket);
  });
}
