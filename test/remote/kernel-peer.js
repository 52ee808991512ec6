// Run in a private network namespace: exchanges bytes between our TCP and the kernel's through a TUN device.
import { execFileSync } from "node:child_process";
import { createCipheriv, createHash } from "node:crypto";
import { once } from "node:events";
import { constants, openSync, readSync, writeSync } from "node:fs";
import { createServer } from "node:net";
import { networkInterfaces } from "node:os";
import koffi from "koffi";
import { parseIpv6 } from "#built/src/remote/tcp/ipv6.js";
import { TcpStack } from "#built/src/remote/tcp/stack.js";

const { ip, mebibytes, mtu, loss, seed } = JSON.parse(process.argv[2]);
const [KERNEL, OURS] = ["fd00::1", "fd00::2"];
const TUNSETIFF = 0x400454ca;
const TUN_WITHOUT_PACKET_INFO = 0x1001;
/** Both sides' sequence numbers wrap after a mebibyte. */
const FIRST_SEQUENCE = 2 ** 32 - 2 ** 20;
const [SEQUENCE, ACK, FLAGS, CHECKSUM] = [44, 48, 53, 56];

function openDevice() {
  if (Object.keys(networkInterfaces()).length > 0) throw new Error("This is not a fresh network namespace.");
  const fd = openSync("/dev/net/tun", constants.O_RDWR | constants.O_NONBLOCK);
  const request = Buffer.alloc(40);
  request.write("tun0");
  request.writeUInt16LE(TUN_WITHOUT_PACKET_INFO, 16);
  const ioctl = koffi.load("libc.so.6").func("int ioctl(int, unsigned long, void *)");
  if (ioctl(fd, TUNSETIFF, request) !== 0) throw new Error(`No TUN device: errno ${koffi.errno()}`);
  execFileSync(ip, ["link", "set", "tun0", "mtu", String(mtu), "txqueuelen", "10000", "up"]);
  execFileSync(ip, ["address", "add", `${KERNEL}/64`, "dev", "tun0", "nodad"]);
  return fd;
}

const keystream = (key) =>
  createCipheriv("aes-128-ctr", Buffer.alloc(16, `${key} ${seed}`), Buffer.alloc(16));
const dice = keystream("loss");
const dropped = { toKernel: 0, fromKernel: 0 };
const survives = (way) => dice.update(Buffer.alloc(2)).readUInt16LE() >= loss * 65_536 || !++dropped[way];

/** The kernel picks its own first sequence number, so it is shifted on the way, mending the checksum as a NAT does. */
function shift(packet, field, by) {
  const halves = () => packet.readUInt16BE(field) + packet.readUInt16BE(field + 2);
  const before = halves();
  packet.writeUInt32BE((packet.readUInt32BE(field) + by) >>> 0, field);
  packet.writeUInt16BE((packet.readUInt16BE(CHECKSUM) + before - halves() + 2 * 0xffff) % 0xffff, CHECKSUM);
  return packet;
}

const fd = openDevice();
const lastSequence = {};
let offset = 0;
const stack = new TcpStack({
  localAddress: parseIpv6(OURS),
  remoteAddress: parseIpv6(KERNEL),
  mtu,
  send(packet) {
    lastSequence.ours = packet.readUInt32BE(SEQUENCE);
    if (survives("toKernel")) writeSync(fd, shift(Buffer.from(packet), ACK, -offset));
  },
});

const buffer = Buffer.alloc(65_536);
function readPacket() {
  try {
    return Buffer.from(buffer.subarray(0, readSync(fd, buffer)));
  } catch (error) {
    if (error.code !== "EAGAIN") throw error;
  }
}

function poll(idleTurns) {
  let packet = readPacket();
  const idle = packet ? 0 : idleTurns + 1;
  for (; packet; packet = readPacket()) {
    if (packet[6] === 6) {
      if (packet[FLAGS] & 2) offset = FIRST_SEQUENCE - packet.readUInt32BE(SEQUENCE);
      lastSequence.kernel = shift(packet, SEQUENCE, offset).readUInt32BE(SEQUENCE);
    }
    if (survives("fromKernel")) stack.receive(packet.subarray(0, 40), packet.subarray(40));
  }
  if (idle < 4) setImmediate(poll, idle);
  else setTimeout(poll, 1, idle);
}
poll(0);

/** Sends seeded bytes while it reads the other side's, and gives the digests of both. */
async function exchange(stream, key) {
  stream.allowHalfOpen = true;
  const [sent, received] = [createHash("sha1"), createHash("sha1")];
  let bytes = 0;
  stream.on("data", (chunk) => {
    bytes += chunk.length;
    received.update(chunk);
  });
  const closed = once(stream, "close");
  const source = keystream(key);
  for (let i = 0; i < mebibytes; i++) {
    const block = source.update(Buffer.alloc(2 ** 20));
    sent.update(block);
    if (!stream.write(block)) await once(stream, "drain");
  }
  stream.end();
  await closed;
  return { sent: sent.digest("hex"), received: received.digest("hex"), bytes };
}

const server = createServer({ allowHalfOpen: true }).listen(0, KERNEL);
await once(server, "listening");
const { port } = server.address();
const refused = await stack.connect(port ^ 1).catch((error) => error.code);
const [kernel, ours] = await Promise.all([
  once(server, "connection").then(([socket]) => exchange(socket, "kernel")),
  stack.connect(port, FIRST_SEQUENCE).then((stream) => exchange(stream, "ours")),
]);
console.log(JSON.stringify({ kernel, ours, refused, dropped, lastSequence }));
process.exit();
