import { asString } from "../../src/plist/values.js";
import { nextRequest, type RequestLog } from "../phone/requests.js";
import { Breach, type Channel } from "../wire/channel.js";

/** notification_proxy. */
export class Notifications {
  /** The names that hosts have posted, in order. */
  readonly posted: string[] = [];
  readonly #observed = new Map<Channel, Set<string>>();

  /** Tells the hosts that observe `name`. */
  post(name: string): void {
    for (const [channel, names] of this.#observed) {
      if (names.has(name)) channel.send({ Command: "RelayNotification", Name: name }).catch(() => {});
    }
  }

  /** The proxy dies; the phone's other services go on. */
  crash(): void {
    for (const channel of this.#observed.keys()) channel.socket.destroy();
  }

  async serve(phone: RequestLog, channel: Channel): Promise<void> {
    const names = new Set<string>();
    this.#observed.set(channel, names);
    try {
      for (;;) {
        const { name: command, body } = await nextRequest(phone, channel, "notification_proxy");
        const name = asString(body.Name);
        if (command === "Shutdown") return await channel.send({ Command: "ProxyDeath" });
        if (command === "ObserveNotification" && name) names.add(name);
        else if (command === "PostNotification" && name) this.posted.push(name);
        else throw new Breach(`${command} is not a command, or lacks its Name`);
      }
    } finally {
      this.#observed.delete(channel);
    }
  }
}
