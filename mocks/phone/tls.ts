import { X509Certificate } from "node:crypto";
import { Duplex } from "node:stream";
import { createSecureContext, type SecureContext, TLSSocket } from "node:tls";
import { Breach, type Channel, connectionLost } from "../wire/channel.js";
import { privateKeyPem } from "./certificates.js";
import type { Pairing } from "./pairings.js";

const contexts = new WeakMap<Buffer, SecureContext>();

/** Takes the server's part in a handshake, and checks that the host's certificate belongs to the pairing. */
export async function acceptTls(socket: Duplex, pairing: Pairing): Promise<TLSSocket> {
  if (socket.destroyed) throw connectionLost();
  const secure = new TLSSocket(socket, {
    isServer: true,
    secureContext: contextFor(pairing),
    requestCert: true,
    rejectUnauthorized: false,
  });
  await new Promise((resolve, reject) => {
    secure.once("secure", resolve).once("close", () => reject(connectionLost()));
    secure.once("end", () => reject(connectionLost()));
    secure.on("error", (error: NodeJS.ErrnoException) => {
      const isTlsError = error.code?.startsWith("ERR_SSL_") && !error.code.includes("EOF");
      reject(isTlsError ? new Breach(`the TLS handshake failed with ${error.code}`) : connectionLost());
    });
  });
  const presented = secure.getPeerX509Certificate();
  if (!presented) throw new Breach("the host presented no certificate");
  if (pairing.rootCertificate && !presented.verify(new X509Certificate(pairing.rootCertificate).publicKey)) {
    throw new Breach("the host's certificate is not from its pairing");
  }
  return secure;
}

function contextFor({ deviceCertificate, deviceKey }: Pairing): SecureContext {
  const context =
    contexts.get(deviceCertificate) ??
    createSecureContext({
      cert: deviceCertificate,
      key: privateKeyPem(deviceKey),
      ca: [],
      maxVersion: "TLSv1.2",
      ciphers: "ECDHE-RSA-AES256-GCM-SHA384:ECDHE-RSA-AES128-GCM-SHA256:@SECLEVEL=0",
    });
  contexts.set(deviceCertificate, context);
  return context;
}

/**
 * Carries TLS over a channel that goes back to plaintext after StopSession, which a socket that Node
 * has wrapped cannot do. A TLS record never starts with a zero byte, and a frame always does.
 */
export class TlsTunnel extends Duplex {
  /** Settles when plaintext follows, which is then the next thing the channel reads. */
  readonly finished: Promise<void>;
  readonly #channel: Channel;

  constructor(channel: Channel) {
    super();
    this.#channel = channel;
    this.finished = this.#passRecords()
      .catch(() => {})
      .then(() => void this.push(null));
  }

  override _read(): void {}

  override _write(chunk: Buffer, _: BufferEncoding, done: () => void): void {
    this.#channel.write(chunk).then(done, () => this.destroy());
  }

  async #passRecords(): Promise<void> {
    const { reader, socket } = this.#channel;
    for (;;) {
      const header = await reader.read(5);
      if (header[0] === 0) {
        reader.release();
        socket.unshift(header);
        return;
      }
      this.push(Buffer.concat([header, await reader.read(header.readUInt16BE(3))]));
    }
  }
}
