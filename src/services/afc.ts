import { type ErrorCode, IbackupError } from "../core/errors.js";
import { protocolError } from "../core/sockets.js";
import type { Channel } from "../lockdown/channel.js";
import type { ServiceOptions, Session } from "../lockdown/session.js";

const MAGIC = Buffer.from("CFA6LPAA");
const HEADER_SIZE = 40;
const MAX_PACKET_BYTES = 64 * 1024 * 1024;
const LAST_STEPS_TIMEOUT_MS = 3000;
export const AFC_BLOCK_SIZE = 1024 * 1024;

const OPERATION = {
  status: 0x01,
  readDir: 0x03,
  remove: 0x08,
  makeDir: 0x09,
  getFileInfo: 0x0a,
  open: 0x0d,
  read: 0x0f,
  write: 0x10,
  close: 0x14,
  lock: 0x1b,
} as const;
const OPEN_MODE = { read: 1n, update: 2n, replace: 3n } as const;
const LOCK_KIND = { exclusive: 6n, unlock: 12n } as const;

const STATUS: Readonly<Record<number, readonly [ErrorCode, string, string]>> = {
  8: ["NOT_FOUND", "does not exist", "`ibackup media ls` shows what is there."],
  9: ["INVALID_ARGUMENT", "is a folder", "Name a file."],
  10: ["ACCESS_DENIED", "is closed to computers", "Unlock the phone, or choose another path."],
  16: ["OUTPUT_EXISTS", "already exists", "Choose another path."],
  17: ["DEVICE_BUSY", "is busy", "Try again in a moment."],
  18: ["DISK_FULL", "does not fit: the phone is full", "Free some space on the phone."],
  19: ["DEVICE_BUSY", "is locked by another program", "Try again in a moment."],
};

export interface AfcFileInfo {
  type: "file" | "directory" | "other";
  size: number;
  modifiedAt: Date | null;
}

/** An open file: its number on the phone, and its path for errors. */
export interface AfcHandle {
  id: bigint;
  path: string;
}

/** Apple File Conduit: the files in the phone's media folder. One request at a time. */
export class Afc {
  readonly #channel: Channel;
  #packetNumber = 0n;

  static async start(session: Session, options?: ServiceOptions): Promise<Afc> {
    return new Afc(await session.startService("com.apple.afc", options));
  }

  private constructor(channel: Channel) {
    this.#channel = channel;
  }

  async list(path: string): Promise<string[]> {
    const names = strings(await this.#request(OPERATION.readDir, path, [path]));
    return names.filter((name) => name !== "." && name !== "..");
  }

  async stat(path: string): Promise<AfcFileInfo> {
    const pairs = strings(await this.#request(OPERATION.getFileInfo, path, [path]));
    const field = (key: string): string | undefined =>
      pairs.find((_, i) => i % 2 === 1 && pairs[i - 1] === key);
    const kind = field("st_ifmt");
    const modified = new Date(Number(field("st_mtime")) / 1e6);
    return {
      type: kind === "S_IFREG" ? "file" : kind === "S_IFDIR" ? "directory" : "other",
      size: Number(field("st_size")) || 0,
      modifiedAt: Number.isNaN(modified.getTime()) ? null : modified,
    };
  }

  async makeFolder(path: string): Promise<void> {
    await this.#request(OPERATION.makeDir, path, [path]);
  }

  async remove(path: string): Promise<void> {
    await this.#request(OPERATION.remove, path, [path]);
  }

  async open(path: string, mode: keyof typeof OPEN_MODE): Promise<AfcHandle> {
    const reply = await this.#request(OPERATION.open, path, [OPEN_MODE[mode], path]);
    if (reply.length < 8) throw protocolError("The phone opened a file without giving its handle.");
    return { id: reply.readBigUInt64LE(0), path };
  }

  async lock({ id, path }: AfcHandle, kind: keyof typeof LOCK_KIND): Promise<void> {
    await this.#request(OPERATION.lock, path, [id, LOCK_KIND[kind]]);
  }

  async closeFile({ id, path }: AfcHandle): Promise<void> {
    await this.#request(OPERATION.close, path, [id]);
  }

  async *read(path: string): AsyncGenerator<Buffer> {
    const file = await this.open(path, "read");
    try {
      for (;;) {
        const block = await this.#request(OPERATION.read, path, [file.id, BigInt(AFC_BLOCK_SIZE)]);
        if (block.length === 0) return;
        yield block;
      }
    } finally {
      await this.closeFile(file).catch(() => {});
    }
  }

  async write(path: string, blocks: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<void> {
    const file = await this.open(path, "replace");
    try {
      for await (const block of blocks) {
        for (let at = 0; at < block.length; at += AFC_BLOCK_SIZE) {
          await this.#request(OPERATION.write, path, [file.id], block.subarray(at, at + AFC_BLOCK_SIZE));
        }
      }
    } catch (error) {
      await this.closeFile(file).catch(() => {});
      throw error;
    }
    await this.closeFile(file);
  }

  /** Runs last steps on a phone that may be gone: they get little time, and their failure is ignored. */
  async briefly(steps: () => Promise<void>): Promise<void> {
    this.#channel.reader.idleTimeoutMs = LAST_STEPS_TIMEOUT_MS;
    await steps().catch(() => {});
  }

  close(): void {
    this.#channel.close();
  }

  async #request(
    operation: number,
    path: string,
    args: (string | bigint)[],
    payload?: Buffer,
  ): Promise<Buffer> {
    const encoded = Buffer.concat(
      args.map((arg) => (typeof arg === "string" ? Buffer.from(`${arg}\0`) : u64(arg))),
    );
    const headLength = HEADER_SIZE + encoded.length;
    const number = this.#packetNumber++;
    const fields = [headLength + (payload?.length ?? 0), headLength, number, operation].map(u64);
    this.#channel.write(Buffer.concat([MAGIC, ...fields, encoded, ...(payload ? [payload] : [])]));

    const header = await this.#channel.reader.read(HEADER_SIZE);
    const length = Number(header.readBigUInt64LE(8));
    const sound = header.subarray(0, 8).equals(MAGIC) && header.readBigUInt64LE(24) === number;
    if (!sound || length < HEADER_SIZE || length > MAX_PACKET_BYTES) {
      throw protocolError(
        "The phone's file service sent a malformed or oversized packet; the limit is 64 MiB.",
      );
    }
    const body = await this.#channel.reader.read(length - HEADER_SIZE);
    if (header.readBigUInt64LE(32) !== BigInt(OPERATION.status)) return body;
    const status = body.length < 8 ? 1 : Number(body.readBigUInt64LE(0));
    if (status === 0) return body.subarray(0, 0);
    const [code, problem, hint] = STATUS[status] ?? ["DEVICE_ERROR", `gave error ${status}`, "Try again."];
    throw new IbackupError(code, `${path} on the phone ${problem}.`, {
      hint,
      details: { afcStatus: status },
    });
  }
}

/** Whether the phone refused one request, as opposed to the connection failing. */
export function isAfcRefusal(error: unknown): error is IbackupError {
  return error instanceof IbackupError && "afcStatus" in error.details;
}

function u64(value: number | bigint): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(BigInt(value));
  return bytes;
}

function strings(body: Buffer): string[] {
  return body.toString().split("\0").slice(0, -1);
}
