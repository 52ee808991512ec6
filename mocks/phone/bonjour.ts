import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import type { Advert } from "../remote/pairing/adverts.js";
import type { Phone } from "./phone.js";
import { WIRELESS_DOMAIN } from "./values.js";

export interface LoopbackBonjour {
  /** Options for the one `new Bonjour(...)` that is to find the phones. */
  browserOptions: { socket: Socket; bind: false; multicast: false; ip: string; port: number };
  /** Announces a phone that listens on Wi-Fi. Gives the function that withdraws it. */
  publish(phone: Phone): Promise<() => Promise<void>>;
  /** The same for the adverts of remote pairing, of an iPhone or an Apple TV. */
  publishRemote(phone: Phone): Promise<() => Promise<void>>;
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
  const { server } = responder as unknown as {
    server: Record<"register" | "unregister", (records: object[]) => void>;
  };

  const announce = async (
    phone: Phone,
    { name, type, host, port, txt }: Advert,
  ): Promise<() => Promise<void>> => {
    const service = responder.publish({
      name,
      type,
      host: `phone-${phone.seed}.local`,
      port,
      txt: txt ?? {},
      // Probing puts the announcement off until the records below are in place.
      probe: true,
    });
    // The package would announce this computer's own addresses.
    const records = service
      .records()
      .filter(({ type }) => type !== "A" && type !== "AAAA" && (txt || type !== "TXT"));
    records.push({ name: service.host, type: host.includes(":") ? "AAAA" : "A", ttl: 120, data: host });
    service.records = () => records;
    // Without its SRV record a phone is not found, and the PTR records of all phones share one name.
    const own = records.filter(({ type }) => type !== "PTR");
    await once(service, "up");
    // The package would go on announcing a sleeping phone; from here on it only answers questions.
    service.activated = false;
    const hide = (): void => server.unregister(own);
    const show = (): void => server.register(own);
    phone.power.on("sleep", hide).on("wake", show);
    if (phone.power.asleep) hide();
    return () => {
      phone.power.off("sleep", hide).off("wake", show);
      service.activated = true;
      return new Promise((resolve) => service.stop?.(resolve));
    };
  };

  return {
    browserOptions: towards(theirs, ours),
    publish: async (phone) => {
      const address = phone.wifi.address ?? (await phone.wifi.listen());
      const name = String(phone.values.get(WIRELESS_DOMAIN, "BonjourFullServiceName")).replace(/\..*/, "");
      return announce(phone, { name, type: "apple-mobdev2", ...address, txt: phone.wifi.txt() });
    },
    publishRemote: async (phone) => {
      const adverts = await phone.remote.adverts();
      const withdrawals = await Promise.all(adverts.map((advert) => announce(phone, advert)));
      return async () => void (await Promise.all(withdrawals.map((withdraw) => withdraw())));
    },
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
