import type { Socket } from "node:net";
import { buildXmlPlist } from "../../src/plist/build.js";
import { isBinaryPlist } from "../../src/plist/parse.js";
import { asDict, type PlistDict } from "../../src/plist/values.js";
import { Breach, connectionLost, parseFromHost } from "../wire/channel.js";

const HEADER_SIZE = 16;
const MAX_REQUEST = 65_536;
const VERSION = 1;
const TYPE_PLIST = 8;

export function packet(message: PlistDict, tag = 0): Buffer {
  const body = buildXmlPlist(message);
  const header = Buffer.alloc(HEADER_SIZE);
  for (const [index, field] of [HEADER_SIZE + body.length, VERSION, TYPE_PLIST, tag].entries()) {
    header.writeUInt32LE(field, index * 4);
  }
  return Buffer.concat([header, body]);
}

export async function readPacket(socket: Socket): Promise<{ tag: number; request: PlistDict }> {
  const header = await readExactly(socket, HEADER_SIZE);
  const length = header.readUInt32LE(0);
  if (length <= HEADER_SIZE || length > MAX_REQUEST) throw new Breach(`a request claims ${length} bytes`);
  if (header.readUInt32LE(4) !== VERSION || header.readUInt32LE(8) !== TYPE_PLIST) {
    throw new Breach("a request is not of version 1 and type 8");
  }
  const body = await readExactly(socket, length - HEADER_SIZE);
  const request = isBinaryPlist(body) ? undefined : asDict(parseFromHost(body));
  if (!request) throw new Breach("a request is not an XML dictionary");
  return { tag: header.readUInt32LE(12), request };
}

/** Never sets the socket flowing or paused, so that a device port gets it as a server would. */
async function readExactly(socket: Socket, length: number): Promise<Buffer> {
  for (;;) {
    const bytes: Buffer | null = socket.read(length);
    if (bytes?.length === length) return bytes;
    if (bytes || socket.destroyed) throw connectionLost();
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        socket.off("readable", wake).off("close", wake);
        process.nextTick(resolve);
      };
      socket.on("readable", wake).on("close", wake);
    });
  }
}
