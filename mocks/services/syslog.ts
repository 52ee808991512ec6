import type { Device } from "../phone/device.js";
import type { Channel } from "../wire/channel.js";

/** syslog_relay. Each new reader first gets a line that says it has connected. */
export class Syslog {
  readonly #phone: Device;
  readonly #readers = new Set<Channel>();

  constructor(phone: Device) {
    this.#phone = phone;
  }

  get readers(): number {
    return this.#readers.size;
  }

  emit(text: string, process = "SpringBoard", level = "Notice"): void {
    this.emitRaw(this.#entry(text, process, level));
  }

  /** Sends bytes as they are, such as half an entry. */
  emitRaw(bytes: Buffer): void {
    for (const channel of this.#readers) channel.write(bytes).catch(() => {});
  }

  async serve(channel: Channel): Promise<void> {
    this.#readers.add(channel);
    channel.write(this.#entry("A reader has connected", "syslog_relay", "Notice")).catch(() => {});
    await channel.closed;
    this.#readers.delete(channel);
  }

  #entry(text: string, process: string, level: string): Buffer {
    const [, day = "", month, , time] = this.#phone.clock.toUTCString().split(" ");
    const host = String(this.#phone.values.get("", "DeviceName")).replace(/\s+/g, "-");
    const pid = 30 + process.length;
    return Buffer.from(
      `${month} ${day.replace(/^0/, " ")} ${time} ${host} ${process}[${pid}] <${level}>: ${text}\n\0`,
    );
  }
}
