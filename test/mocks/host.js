// The least of a host that can question the simulator, and misbehave on purpose. It is not ibackup's client.
import { once } from "node:events";
import { connect } from "node:net";
import { connect as connectTls } from "node:tls";
import { frame } from "../../mocks/wire/channel.js";
import { ByteReader } from "../../src/core/byte-reader.js";
import { buildXmlPlist } from "../../src/plist/build.js";
import { parsePlist } from "../../src/plist/parse.js";

export class Peer {
  constructor(socket) {
    this.socket = socket;
    this.reader = new ByteReader(socket, "the simulator");
    this.closed = new Promise((resolve) => socket.once("close", resolve));
  }

  async frame() {
    const length = (await this.reader.read(4)).readUInt32BE();
    if (length > 2 ** 31) throw Object.assign(new Error("A frame is too long."), { code: "OVERSIZED" });
    return this.reader.read(length);
  }

  async receive() {
    return parsePlist(await this.frame());
  }

  send(message) {
    this.socket.write(frame(Buffer.isBuffer(message) ? message : buildXmlPlist(message)));
  }

  ask(message) {
    this.send(message);
    return this.receive();
  }

  async receiveMux() {
    const header = await this.reader.read(16);
    return parsePlist(await this.reader.read(header.readUInt32LE() - 16));
  }

  askMux(message, encode = buildXmlPlist) {
    const body = encode(message);
    this.socket.write(Buffer.concat([Buffer.from(Uint32Array.of(body.length + 16, 1, 8, 1).buffer), body]));
    return this.receiveMux();
  }

  async secure({ HostCertificate: cert, HostPrivateKey: key }) {
    this.reader.release();
    const socket = connectTls({ socket: this.socket, cert, key, ca: [], rejectUnauthorized: false });
    await once(socket, "secureConnect");
    return new Peer(socket);
  }
}

export const dial = (endpoint) => new Peer(connect({ ...endpoint, noDelay: true }));

export async function askMux(sim, message) {
  const peer = dial(sim.endpoint);
  const reply = await peer.askMux(message);
  peer.socket.destroy();
  return reply;
}

export const listDevices = async (sim) =>
  (await askMux(sim, { MessageType: "ListDevices" })).DeviceList.map(({ Properties }) => Properties);

export class Host {
  /** `via` is a ConnectionType, or the `{ host, port }` of a phone on Wi-Fi. */
  constructor(sim, phone = sim.phones[0], via = "USB") {
    Object.assign(this, { sim, phone, via });
    const record = sim.pairRecords.get(phone.udid);
    this.record = record && parsePlist(record);
  }

  async connect(port) {
    if (this.via.host) return dial({ host: this.via.host, port: port === 62078 ? this.via.port : port });
    const { DeviceID } = (await listDevices(this.sim)).find(
      (entry) => entry.SerialNumber === this.phone.udid && entry.ConnectionType === this.via,
    );
    const peer = dial(this.sim.endpoint);
    const PortNumber = ((port & 0xff) << 8) | (port >> 8);
    const { Number: result } = await peer.askMux({ MessageType: "Connect", DeviceID, PortNumber });
    if (result === 0) return peer;
    peer.socket.destroy();
    throw new Error(`Connect gave ${result}`);
  }

  lockdown() {
    return this.connect(62078);
  }

  async session() {
    const lockdown = await this.lockdown();
    const { HostID, SystemBUID } = this.record;
    const reply = await lockdown.ask({ Request: "StartSession", HostID, SystemBUID });
    if (reply.Error) throw new Error(reply.Error);
    return lockdown.secure(this.record);
  }

  async service(Service, EscrowBag) {
    const session = await this.session();
    const reply = await session.ask({ Request: "StartService", Service, EscrowBag });
    session.socket.destroy();
    if (reply.Error) throw new Error(reply.Error);
    const peer = await this.connect(reply.Port);
    return reply.EnableServiceSSL ? peer.secure(this.record) : peer;
  }
}
