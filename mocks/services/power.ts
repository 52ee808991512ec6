import { EventEmitter } from "node:events";
import { asNumber, asString } from "../../src/plist/values.js";
import type { Device } from "../phone/device.js";
import { nextRequest } from "../phone/requests.js";
import { Breach, type Channel } from "../wire/channel.js";

/** Sleep as the network sees it, and assertion_agent, by which a host puts it off. */
export class Power extends EventEmitter<{ sleep: []; wake: [] }> {
  asleep = false;
  /** How many datagrams have come to wake it. */
  datagrams = 0;
  /** How many power assertions hold now. */
  assertions = 0;
  readonly #phone: Device;
  #idle: NodeJS.Timeout | undefined;
  #waking: NodeJS.Timeout | undefined;

  constructor(phone: Device) {
    super();
    this.#phone = phone;
    this.setMaxListeners(0);
    this.#restartIdleTimer();
  }

  /** Falls asleep now, as when that was decided before an assertion came. */
  sleep(): void {
    if (this.asleep) return;
    this.asleep = true;
    this.emit("sleep");
  }

  wake(): void {
    this.stop();
    this.#restartIdleTimer();
    if (!this.asleep) return;
    this.asleep = false;
    this.emit("wake");
  }

  whenAwake(then: () => void): void {
    if (this.asleep) this.once("wake", then);
    else then();
  }

  onDatagram(): void {
    this.datagrams++;
    if (this.asleep) this.#waking ??= setTimeout(() => this.wake(), this.#phone.settings.wakeMs).unref();
    else this.#restartIdleTimer();
  }

  stop(): void {
    clearTimeout(this.#idle);
    clearTimeout(this.#waking);
    this.#waking = undefined;
  }

  /** One command for each connection. The assertion ends with the connection, or at its timeout. */
  async serve(channel: Channel): Promise<void> {
    const { name, body } = await nextRequest(this.#phone, channel, "assertion_agent");
    const seconds = asNumber(body.AssertionTimeoutKey);
    const type = asString(body.AssertionTypeKey) ?? "";
    if (name !== "CommandCreateAssertion" || !seconds || !asString(body.AssertionNameKey)) {
      throw new Breach(`${name} is not a command, or lacks its name or timeout`);
    }
    if (type !== "AMDPowerAssertionTypeWirelessSync") throw new Breach(`${type} is not simulated`);
    this.assertions++;
    try {
      await channel.send({});
      await channel.pause(seconds * 1000);
    } finally {
      this.assertions--;
      this.#restartIdleTimer();
    }
  }

  #restartIdleTimer(): void {
    const { sleepsAfterMs } = this.#phone.settings;
    clearTimeout(this.#idle);
    if (sleepsAfterMs !== undefined)
      this.#idle = setTimeout(() => this.assertions > 0 || this.sleep(), sleepsAfterMs).unref();
  }
}
