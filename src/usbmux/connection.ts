import type { Socket } from "node:net";
import { onAbort, sleep } from "../core/abort.js";
import { ByteReader } from "../core/byte-reader.js";
import { hasCode, IbackupError } from "../core/errors.js";
import { openSocket, protocolError } from "../core/sockets.js";
import { errnoOf } from "../core/system-errors.js";
import { tracer } from "../core/trace.js";
import { buildXmlPlist } from "../plist/build.js";
import { parsePlist } from "../plist/parse.js";
import { asDict, type PlistDict } from "../plist/values.js";
import { formatAddress, type UsbmuxAddress, usbmuxRemedy } from "./address.js";

const HEADER_SIZE = 16;
const PLIST_VERSION = 1;
const PLIST_MESSAGE = 8;
const REQUEST_TAG = 1;
const MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
const REPLY_TIMEOUT_MS = 15_000;
const BUSY_RETRY_MS = 10;

const trace = tracer("usbmux");

/** One socket to usbmuxd, good for one request: a reply, a stream of events, or a pipe to a device port. */
export class UsbmuxConnection {
  readonly #socket: Socket;
  readonly #reader: ByteReader;
  readonly #stopWatching: () => void;

  static async open(address: UsbmuxAddress, signal?: AbortSignal): Promise<UsbmuxConnection> {
    for (const deadline = performance.now() + REPLY_TIMEOUT_MS; ; await sleep(BUSY_RETRY_MS, signal)) {
      try {
        return new UsbmuxConnection(await openSocket(address, REPLY_TIMEOUT_MS, signal), signal);
      } catch (error) {
        // The daemon queues only a few connections, and a full Unix socket refuses where TCP would wait.
        if (errnoOf(error) === "EAGAIN" && performance.now() < deadline) continue;
        throw error instanceof IbackupError ? error : unavailable(address, error);
      }
    }
  }

  private constructor(socket: Socket, signal: AbortSignal | undefined) {
    this.#socket = socket;
    this.#reader = new ByteReader(socket, "usbmuxd", REPLY_TIMEOUT_MS);
    this.#stopWatching = onAbort(signal, (error) => this.#reader.abort(error));
  }

  async request(type: string, fields: PlistDict = {}, timeoutMs = REPLY_TIMEOUT_MS): Promise<PlistDict> {
    this.#reader.idleTimeoutMs = timeoutMs;
    trace("> %s", type);
    const body = buildXmlPlist({
      MessageType: type,
      ClientVersionString: "ibackup",
      ProgName: "ibackup",
      kLibUSBMuxVersion: 3,
      ...fields,
    });
    const header = Buffer.alloc(HEADER_SIZE);
    [HEADER_SIZE + body.length, PLIST_VERSION, PLIST_MESSAGE, REQUEST_TAG].forEach((field, i) => {
      header.writeUInt32LE(field, i * 4);
    });
    this.#socket.write(Buffer.concat([header, body]));
    return this.#receive();
  }

  /** Waits without limit for the next event after `Listen`. */
  nextEvent(): Promise<PlistDict> {
    this.#reader.idleTimeoutMs = 0;
    return this.#receive();
  }

  /** After `Connect`: the paused socket, with any bytes that came together with the reply still to be read. */
  intoSocket(): Socket {
    this.#stopWatching();
    this.#reader.release();
    return this.#socket;
  }

  close(): void {
    this.#stopWatching();
    this.#socket.destroy();
  }

  async #receive(): Promise<PlistDict> {
    const header = await this.#reader.read(HEADER_SIZE);
    const length = header.readUInt32LE(0);
    if (length <= HEADER_SIZE || length > MAX_MESSAGE_BYTES) {
      throw protocolError(`usbmuxd announced a message of ${length} bytes; the limit is 4 MiB.`);
    }
    if (header.readUInt32LE(4) !== PLIST_VERSION || header.readUInt32LE(8) !== PLIST_MESSAGE) {
      throw protocolError("usbmuxd does not speak the plist version of its protocol.");
    }
    const body = await this.#reader.read(length - HEADER_SIZE);
    try {
      const message = asDict(parsePlist(body));
      if (!message) throw protocolError("usbmuxd sent a message that is not a dictionary.");
      trace("< %s %s", message.MessageType ?? Object.keys(message).join(), message.Number ?? "");
      return message;
    } catch (error) {
      throw hasCode(error, "MALFORMED_DATA")
        ? protocolError(`usbmuxd sent bad data. ${error.message}`)
        : error;
    }
  }
}

function unavailable(address: UsbmuxAddress, cause: unknown): IbackupError {
  const errno = errnoOf(cause) ?? "unknown";
  const denied = errno === "EACCES" || errno === "EPERM";
  const overridden = process.env.USBMUXD_SOCKET_ADDRESS ? "Check USBMUXD_SOCKET_ADDRESS, which is set. " : "";
  return new IbackupError(
    "USBMUXD_UNAVAILABLE",
    `usbmuxd, the service that talks to iPhones, cannot be reached at ${formatAddress(address)} (${errno}).`,
    {
      hint: denied ? "Give your user access to that socket." : overridden + usbmuxRemedy(),
      details: { errno },
      cause,
    },
  );
}
