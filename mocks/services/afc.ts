import { posix } from "node:path";
import type { Device } from "../phone/device.js";
import { Breach, type Channel } from "../wire/channel.js";
import { MediaFile, type MediaFolder } from "./media-folder.js";

const MAGIC = "CFA6LPAA";
const HEADER_SIZE = 40;
const MAX_PACKET = 64 * 1024 * 1024;
const SYNC_LOCK = "/com.apple.itunes.lock_sync";

const REPLY = { status: 0x01, data: 0x02, handle: 0x0e } as const;
const PATH_OPERATIONS: Readonly<Record<number, string>> = {
  3: "ReadDir",
  8: "Remove",
  9: "MakeDir",
  10: "GetFileInfo",
  13: "Open",
};
const HANDLE_OPERATIONS: Readonly<Record<number, string>> = {
  15: "Read",
  16: "Write",
  20: "Close",
  27: "Lock",
};
const STATUS = {
  ok: 0,
  badArgument: 7,
  notFound: 8,
  isFolder: 9,
  denied: 10,
  unsupported: 15,
  exists: 16,
  noSpace: 18,
  wouldBlock: 19,
  notEmpty: 33,
} as const;
const MODE = { read: 1, readWrite: 2, write: 3, readWriteTruncating: 4, append: 5, readAppend: 6 } as const;
const LOCK = { shared: 5, exclusive: 6, unlock: 12 } as const;

/** A bare number is a status. */
type Reply = number | { operation: number; body: Buffer };

interface Handle {
  path: string;
  file: MediaFile;
  mode: number;
  position: number;
}

export type MediaPhone = Device & { readonly media: MediaFolder };

/** One connection to AFC. */
export class AfcConnection {
  readonly #phone: MediaPhone;
  readonly #channel: Channel;
  readonly #handles = new Map<number, Handle>();
  #lastHandle = 0;

  constructor(phone: MediaPhone, channel: Channel) {
    this.#phone = phone;
    this.#channel = channel;
  }

  async serve(): Promise<void> {
    try {
      for (;;) await this.#answerNext();
    } finally {
      for (const handle of this.#handles.values()) handle.file.locks.delete(handle);
    }
  }

  async #answerNext(): Promise<void> {
    const { reader } = this.#channel;
    const header = await reader.read(HEADER_SIZE);
    const [total, head, operation] = [u64At(header, 8), u64At(header, 16), u64At(header, 32)];
    if (
      header.toString("latin1", 0, 8) !== MAGIC ||
      head < HEADER_SIZE ||
      head > total ||
      total > MAX_PACKET
    ) {
      throw new Breach("a packet has a bad header");
    }
    const args = await reader.read(head - HEADER_SIZE);
    const payload = await reader.read(total - head);
    const isWrite = HANDLE_OPERATIONS[operation] === "Write";
    if (isWrite ? args.length !== 8 : payload.length > 0)
      throw new Breach("a packet's two lengths are wrong");
    const answer = this.#answer(operation, args, payload);
    const reply = typeof answer === "number" ? { operation: REPLY.status, body: u64s(answer) } : answer;
    const length = HEADER_SIZE + reply.body.length;
    const headLength = reply.operation === REPLY.data ? HEADER_SIZE : length;
    const fields = u64s(length, headLength, u64At(header, 24), reply.operation);
    await this.#channel.write(Buffer.concat([Buffer.from(MAGIC), fields, reply.body]));
  }

  #answer(operation: number, args: Buffer, payload: Buffer): Reply {
    const name = PATH_OPERATIONS[operation] ?? HANDLE_OPERATIONS[operation];
    if (!name) return STATUS.unsupported;
    if (operation in HANDLE_OPERATIONS) {
      const handle = this.#handles.get(u64At(args, 0));
      this.#phone.log({ service: "afc", name, body: { path: handle?.path } });
      return handle ? this.#onHandle(name, handle, args, payload) : STATUS.badArgument;
    }
    const path = args.toString("utf8", name === "Open" ? 8 : 0).replace(/\0$/, "");
    const mode = name === "Open" ? u64At(args, 0) : undefined;
    this.#phone.log({ service: "afc", name, body: { path, mode } });
    if (path.split("/").includes("..")) return STATUS.badArgument;
    return mode === undefined ? this.#onPath(name, path) : this.#open(posix.resolve("/", path), mode);
  }

  #onPath(name: string, path: string): Reply {
    const { media, clock } = this.#phone;
    if (name === "MakeDir") return media.makeFolder(path) ? STATUS.ok : STATUS.exists;
    const item = media.find(path);
    if (!item) return STATUS.notFound;
    if (name === "ReadDir")
      return item === "folder" ? strings([".", "..", ...media.list(path)]) : STATUS.badArgument;
    if (name === "Remove") {
      if (media.list(path).length > 0) return STATUS.notEmpty;
      media.remove(path);
      return STATUS.ok;
    }
    const size = item === "folder" ? 64 : item.size;
    const nanoseconds = `${clock.getTime()}000000`;
    const info = {
      st_size: size,
      st_blocks: Math.ceil(size / 512),
      st_nlink: 1,
      st_ifmt: item === "folder" ? "S_IFDIR" : "S_IFREG",
      st_mtime: nanoseconds,
      st_birthtime: nanoseconds,
    };
    return strings(Object.entries(info).flat().map(String));
  }

  #open(path: string, mode: number): Reply {
    const { media } = this.#phone;
    if (mode < MODE.read || mode > MODE.readAppend) return STATUS.badArgument;
    const found = media.find(path);
    if (found === "folder") return STATUS.isFolder;
    if (!found && (mode === MODE.read || media.find(posix.dirname(path)) !== "folder"))
      return STATUS.notFound;
    const file = found instanceof MediaFile ? found : media.write(path, "");
    if (mode === MODE.write || mode === MODE.readWriteTruncating) file.size = 0;
    this.#handles.set(++this.#lastHandle, { path, file, mode, position: 0 });
    return { operation: REPLY.handle, body: u64s(this.#lastHandle) };
  }

  #onHandle(name: string, handle: Handle, args: Buffer, payload: Buffer): Reply {
    const { file, mode, position } = handle;
    const { afcReadLimit, freeSpace } = this.#phone.settings;
    if (name === "Lock") return this.#lock(handle, u64At(args, 8));
    if (name === "Read") {
      if (mode === MODE.write || mode === MODE.append) return STATUS.denied;
      const body = file.data.subarray(position, position + Math.min(u64At(args, 8), afcReadLimit));
      handle.position += body.length;
      return { operation: REPLY.data, body };
    }
    if (name === "Write") {
      if (mode === MODE.read) return STATUS.denied;
      if (file.size + payload.length > freeSpace) return STATUS.noSpace;
      file.write(mode >= MODE.append ? file.size : position, payload);
      handle.position += payload.length;
      return STATUS.ok;
    }
    file.locks.delete(handle);
    this.#handles.delete(u64At(args, 0));
    return STATUS.ok;
  }

  #lock(handle: Handle, kind: number): number {
    const { locks } = handle.file;
    const { settings } = this.#phone;
    if (kind === LOCK.unlock) {
      locks.delete(handle);
      return STATUS.ok;
    }
    if (kind !== LOCK.shared && kind !== LOCK.exclusive) return STATUS.badArgument;
    if (handle.path === SYNC_LOCK && settings.syncLockHeld) {
      if (typeof settings.syncLockHeld === "number") settings.syncLockHeld--;
      return STATUS.wouldBlock;
    }
    const exclusive = kind === LOCK.exclusive;
    if ([...locks].some(([holder, sole]) => holder !== handle && (sole || exclusive)))
      return STATUS.wouldBlock;
    locks.set(handle, exclusive);
    return STATUS.ok;
  }
}

function u64At(bytes: Buffer, offset: number): number {
  if (bytes.length < offset + 8) throw new Breach("a packet lacks an argument");
  return Number(bytes.readBigUInt64LE(offset));
}

function u64s(...values: number[]): Buffer {
  const bytes = Buffer.alloc(values.length * 8);
  for (const [index, value] of values.entries()) bytes.writeBigUInt64LE(BigInt(value), index * 8);
  return bytes;
}

function strings(texts: string[]): Reply {
  return { operation: REPLY.data, body: Buffer.from(texts.map((text) => `${text}\0`).join("")) };
}
