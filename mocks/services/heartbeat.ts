import type { Socket } from "node:net";
import type { Device } from "../phone/device.js";
import type { Transport } from "../phone/options.js";
import { nextRequest } from "../phone/requests.js";
import { Breach, type Channel } from "../wire/channel.js";

/** How many intervals a Polo may take. */
const GRACE_INTERVALS = 2;

interface Owner extends Device {
  readonly transports: ReadonlySet<Transport>;
  emit(event: "daemon-evicted"): unknown;
}

interface Beat {
  /** None if it is that of the daemon, which has one for as long as it lists the phone on the network. */
  channel?: Channel;
  services: Set<Socket>;
}

/** One heartbeat for each host. A service over the network lives only as long as the one that it began under. */
export class Heartbeat {
  /** How many heartbeats hosts have opened, and how many Marcos they have answered. */
  opened = 0;
  answered = 0;
  readonly #phone: Owner;
  readonly #byHostId = new Map<string, Beat>();

  constructor(phone: Owner) {
    this.#phone = phone;
  }

  /** How many are open now, without the daemon's. */
  get open(): number {
    return [...this.#byHostId.values()].filter(({ channel }) => channel).length;
  }

  /** Ties a service connection to its host's heartbeat. False if there is none. */
  admit(socket: Socket, hostId: string): boolean {
    if (!this.#byHostId.has(hostId) && this.#phone.transports.has("network")) {
      this.#byHostId.set(hostId, { services: new Set() });
    }
    const services = this.#byHostId.get(hostId)?.services.add(socket);
    socket.once("close", () => services?.delete(socket));
    return services !== undefined;
  }

  announceSleep(): void {
    for (const [hostId, { channel }] of this.#byHostId) {
      channel?.send({ Command: "SleepyTime" }).catch(() => {});
      this.#end(hostId);
    }
  }

  daemonLeft(): void {
    for (const [hostId, { channel }] of this.#byHostId) if (!channel) this.#end(hostId);
  }

  /** `hostId` is missing over USB, where nothing depends on the heartbeat. */
  async serve(channel: Channel, hostId: string | undefined): Promise<void> {
    this.opened++;
    if (hostId === undefined) return this.#beat(channel);
    this.#end(hostId);
    const beat = { channel, services: new Set<Socket>() };
    this.#byHostId.set(hostId, beat);
    if (this.#phone.transports.has("network")) {
      this.#phone.violate("heartbeat", "one was opened in place of the daemon's");
      this.#phone.emit("daemon-evicted");
    }
    try {
      await this.#beat(channel);
    } finally {
      if (this.#byHostId.get(hostId) === beat) this.#end(hostId);
    }
  }

  async #beat(channel: Channel): Promise<never> {
    const phone = this.#phone;
    for (;;) {
      const { heartbeatMs } = phone.settings;
      await channel.send({ Command: "Marco", Interval: Math.ceil(heartbeatMs / 1000) });
      const limit = setInterval(
        () => phone.silence ?? channel.socket.destroy(),
        GRACE_INTERVALS * heartbeatMs,
      );
      const { name } = await nextRequest(phone, channel, "heartbeat").finally(() => clearInterval(limit));
      if (name !== "Polo") throw new Breach(`Marco was answered with ${name}`);
      this.answered++;
      await channel.pause(heartbeatMs);
    }
  }

  #end(hostId: string): void {
    const beat = this.#byHostId.get(hostId);
    this.#byHostId.delete(hostId);
    beat?.channel?.socket.end();
    for (const socket of beat?.services ?? []) socket.destroy();
  }
}
