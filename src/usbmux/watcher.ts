import { EventEmitter } from "node:events";
import { sleep } from "../core/abort.js";
import type { IbackupError } from "../core/errors.js";
import { toIbackupError } from "../core/system-errors.js";
import { type Attachment, type ConnectionKind, onePerPhone } from "./attachments.js";
import { Usbmux, type UsbmuxOptions } from "./client.js";

const RETRY_MS = 1000;

export interface AttachedDevice {
  udid: string;
  connection: ConnectionKind;
}

export interface DeviceWatcherEvents {
  /** usbmuxd was reached, for the first time or again. */
  listening: [];
  /** A phone appeared. One that is on both USB and Wi-Fi appears once. */
  attached: [device: AttachedDevice];
  /** A phone that stays attached moved between USB and Wi-Fi. */
  changed: [device: AttachedDevice];
  /** A phone's last connection ended. */
  detached: [device: AttachedDevice];
  /** usbmuxd is away; once for each outage. The watcher keeps trying. */
  warning: [error: IbackupError];
}

/** Follows phones as they come and go, across restarts of usbmuxd. */
export class DeviceWatcher extends EventEmitter<DeviceWatcherEvents> {
  readonly #stop = new AbortController();
  readonly #attachments = new Map<number, Attachment>();

  /** @internal */
  constructor(options: UsbmuxOptions) {
    super();
    void this.#follow(new Usbmux({ usbmuxd: options.usbmuxd, signal: this.#stop.signal }));
  }

  /** The phones that are attached now. */
  get devices(): AttachedDevice[] {
    return this.attachments.map(({ udid, connection }) => ({ udid, connection }));
  }

  /** @internal */
  get attachments(): Attachment[] {
    return onePerPhone(this.#attachments.values());
  }

  close(): void {
    this.#stop.abort();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  async #follow(usbmux: Usbmux): Promise<void> {
    const { signal } = this.#stop;
    let warned = false;
    const onListening = (): void => {
      warned = false;
      this.emit("listening");
    };
    while (!signal.aborted) {
      try {
        for await (const event of usbmux.listen(onListening)) {
          this.#update(() => {
            if (event.type === "attached") this.#attachments.set(event.attachment.deviceId, event.attachment);
            else this.#attachments.delete(event.deviceId);
          });
        }
      } catch (error) {
        if (signal.aborted) return;
        this.#update(() => this.#attachments.clear());
        if (!warned) this.emit("warning", toIbackupError(error));
        warned = true;
      }
      await sleep(RETRY_MS, signal).catch(() => {});
    }
  }

  #update(change: () => void): void {
    const before = new Map(this.devices.map((device) => [device.udid, device]));
    change();
    for (const device of this.devices) {
      const earlier = before.get(device.udid);
      before.delete(device.udid);
      if (earlier?.connection !== device.connection) this.emit(earlier ? "changed" : "attached", device);
    }
    for (const device of before.values()) this.emit("detached", device);
  }
}

/** Starts watching. The phones that are already attached are reported first. Call `close()` to stop. */
export function watchDevices(options: UsbmuxOptions = {}): DeviceWatcher {
  return new DeviceWatcher(options);
}
