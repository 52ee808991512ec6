import type { Socket } from "node:net";
import type { Phone } from "../phone/phone.js";
import { nextRequest } from "../phone/requests.js";
import { Breach, type Channel } from "../wire/channel.js";

/** A service over the network is dropped after this many intervals without a Polo. */
const GRACE_INTERVALS = 3;

export class Heartbeat {
  /** How many Marcos hosts have answered. */
  answered = 0;
  readonly #phone: Phone;
  readonly #channels = new Set<Channel>();

  constructor(phone: Phone) {
    this.#phone = phone;
  }

  /** Drops a service connection when the heartbeat stops. */
  guard(socket: Socket): void {
    let seen = this.answered;
    let missed = 0;
    const timer = setInterval(() => {
      missed = seen === this.answered && !this.#phone.silence ? missed + 1 : 0;
      seen = this.answered;
      if (missed >= GRACE_INTERVALS) socket.destroy();
    }, this.#phone.settings.heartbeatMs);
    socket.once("close", () => clearInterval(timer));
  }

  /** Announces sleep and ends the heartbeats. */
  sleep(): void {
    for (const channel of this.#channels) {
      const end = (): void => void channel.socket.end();
      channel.send({ Command: "SleepyTime" }).then(end, end);
    }
  }

  async serve(channel: Channel): Promise<void> {
    this.#channels.add(channel);
    try {
      for (;;) {
        const { heartbeatMs } = this.#phone.settings;
        await channel.send({ Command: "Marco", Interval: Math.ceil(heartbeatMs / 1000) });
        const { name } = await nextRequest(this.#phone, channel, "heartbeat");
        if (name !== "Polo") throw new Breach(`Marco was answered with ${name}`);
        this.answered++;
        await channel.pause(heartbeatMs);
      }
    } finally {
      this.#channels.delete(channel);
    }
  }
}
