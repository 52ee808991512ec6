import { seededBytes } from "../../seeded.js";
import { Breach, type Channel } from "../../wire/channel.js";
import type { RemoteDevice } from "../device.js";
import { at, jsonFrame, readJson } from "../json.js";
import { Directory } from "../rsd/directory.js";
import { strayPacket } from "./packets.js";
import { Tunnel } from "./tunnel.js";

const MAGIC = "CDTunnel";
const MIN_MTU = 1280;

/** Agrees on a tunnel, and serves it until its socket closes. */
export async function serveTunnel(phone: RemoteDevice, channel: Channel): Promise<void> {
  const request = await readJson(channel, MAGIC);
  const wanted = at(request, "mtu");
  if (at(request, "type") !== "clientHandshakeRequest" || typeof wanted !== "number" || wanted < MIN_MTU)
    throw new Breach(`a tunnel must begin with clientHandshakeRequest and an MTU of ${MIN_MTU} or more`);
  const { remote, settings } = phone;
  const number = ++remote.seen.tunnels;
  phone.log({ service: "tunnel", name: "clientHandshakeRequest", body: { mtu: wanted } });

  const prefix = Buffer.concat([Buffer.of(0xfd), seededBytes(5, "tunnel", phone.seed, number)]);
  const address = (last: number): Buffer => Buffer.concat([prefix, Buffer.alloc(9), Buffer.of(last)]);
  const network = [0, 2, 4].map((offset) => prefix.readUInt16BE(offset).toString(16)).join(":");
  const mtu = Math.min(wanted, settings.tunnelMtu);
  const directory = new Directory(phone, number);
  const response = jsonFrame(MAGIC, {
    clientParameters: { address: `${network}::2`, mtu, netmask: "ffff:ffff:ffff:ffff::" },
    serverAddress: `${network}::1`,
    serverRSDPort: directory.port,
    type: "serverHandshakeResponse",
  });
  await channel.write(settings.strayPackets ? Buffer.concat([response, strayPacket(address(1))]) : response);

  channel.reader.release();
  const tunnel = new Tunnel(phone, channel.socket, {
    mtu,
    phoneAddress: address(1),
    hostAddress: address(2),
    accept: (port) => directory.accept(port) ?? phone.ports.listener(port),
  });
  remote.tunnels.add(tunnel);
  channel.socket.once("end", () => channel.socket.destroy());
  await channel.closed;
  remote.tunnels.delete(tunnel);
  tunnel.close();
}
