import { constants, X509Certificate } from "node:crypto";
import type { Duplex } from "node:stream";
import { type ConnectionOptions, connect, type TLSSocket } from "node:tls";
import { IbackupError } from "../core/errors.js";
import type { PairRecord } from "./pair-record.js";

const HANDSHAKE_TIMEOUT_MS = 10_000;

/**
 * Starts TLS on an open socket as the paired host. With `checkKey` the phone must prove that it has
 * the key it had when it was paired; nothing is written to it before that.
 */
export async function startTls(socket: Duplex, record: PairRecord, checkKey: boolean): Promise<TLSSocket> {
  const secure = await handshake({
    socket,
    cert: record.hostCertificate,
    key: record.hostPrivateKey,
    // The certificates have empty names, so no chain check can pass. An empty list spares loading public roots.
    rejectUnauthorized: false,
    ca: [],
    // Phones before iOS 10 speak TLS 1.0, and old pairings have 1024-bit keys and SHA-1.
    minVersion: "TLSv1",
    ciphers: "DEFAULT:@SECLEVEL=0",
    secureOptions: constants.SSL_OP_LEGACY_SERVER_CONNECT,
  });
  if (!checkKey || hasPairedKey(secure, record)) return secure;
  secure.destroy();
  throw keyMismatch();
}

export function keyMismatch(): IbackupError {
  return new IbackupError(
    "DEVICE_KEY_MISMATCH",
    "The device on the network does not have the paired phone's key.",
    {
      hint: "Check the address. If the phone was erased or replaced, pair it again over USB.",
    },
  );
}

function hasPairedKey(socket: TLSSocket, record: PairRecord): boolean {
  const presented = socket.getPeerX509Certificate()?.publicKey;
  const paired = record.deviceCertificate && new X509Certificate(record.deviceCertificate).publicKey;
  return presented !== undefined && paired !== undefined && presented.equals(paired);
}

export function handshake(options: ConnectionOptions): Promise<TLSSocket> {
  return new Promise((resolve, reject) => {
    const secure = connect(options);
    const timer = setTimeout(() => {
      const hint = "Unlock the phone, reconnect it and try again.";
      secure.destroy(new IbackupError("TIMEOUT", "The phone did not finish the TLS handshake.", { hint }));
    }, HANDSHAKE_TIMEOUT_MS);
    const fail = (cause?: unknown): void => {
      clearTimeout(timer);
      secure.destroy();
      const hint = "Reconnect the phone and try again.";
      const broken = new IbackupError("CONNECTION_LOST", "The phone broke off the TLS handshake.", {
        hint,
        cause,
      });
      reject(cause instanceof IbackupError ? cause : broken);
    };
    secure.on("error", fail).once("close", fail);
    secure.once("secureConnect", () => {
      clearTimeout(timer);
      secure
        .off("error", fail)
        .off("close", fail)
        .on("error", () => {});
      resolve(secure);
    });
  });
}
