import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import type { Phone } from "./phone.js";

export interface LoopbackBonjour {
  /** Options for the one `new Bonjour(...)` that is to find the phones. */
  browserOptions: { socket: Socket; bind: false; multicast: false; ip: string; port: number };
  /** Announces a phone that listens on Wi-Fi. Gives the function that withdraws it. */
  publish(phone: Phone): Promise<() => Promise<void>>;
  close(): void;
}

/** Bonjour between two loopback sockets, so that nothing reaches a real network. */
export async function loopbackBonjour(): Promise<LoopbackBonjour> {
  const { Bonjour } = await import("bonjour-service");
  const [ours, theirs] = [await boundSocket(), await boundSocket()];
  const towards = (socket: Socket, peer: Socket): LoopbackBonjour["browserOptions"] => ({
    socket,
    bind: false,
    multicast: false,
    ip: "127.0.0.1",
    port: peer.address().port,
  });
  const responder = new Bonjour(towards(ours, theirs));

  const publish = async (phone: Phone): Promise<() => Promise<void>> => {
    const { host, port } = phone.wifi.address ?? (await phone.wifi.listen());
    const service = responder.publish({
      name: `${phone.values.get("", "WiFiAddress")}@fe80::1`,
      type: "apple-mobdev2",
      host: `phone-${phone.seed}.local`,
      port,
      txt: phone.wifi.txt(),
      // Probing puts the announcement off until the records below are in place.
      probe: true,
    });
    // The package would announce this computer's own addresses.
    const records = service.records().filter(({ type }) => type !== "A" && type !== "AAAA");
    records.push({ name: service.host, type: host.includes(":") ? "AAAA" : "A", ttl: 120, data: host });
    service.records = () => records;
    await once(service, "up");
    return () => new Promise((resolve) => service.stop?.(resolve));
  };

  return {
    browserOptions: towards(theirs, ours),
    publish,
    close: (): void => {
      responder.destroy();
      try {
        theirs.close();
      } catch {
        // The browser that was given this socket has closed it.
      }
    },
  };
}

async function boundSocket(): Promise<Socket> {
  const socket = createSocket("udp4").bind(0, "127.0.0.1");
  await once(socket, "listening");
  return socket;
}
