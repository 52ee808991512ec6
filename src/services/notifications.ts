import type { Channel } from "../lockdown/channel.js";
import type { Session } from "../lockdown/session.js";
import { asString } from "../plist/values.js";

export const NOTIFICATION = {
  syncWillStart: "com.apple.itunes-mobdev.syncWillStart",
  syncLockRequest: "com.apple.itunes-mobdev.syncLockRequest",
  syncDidStart: "com.apple.itunes-mobdev.syncDidStart",
  syncDidFinish: "com.apple.itunes-mobdev.syncDidFinish",
  cancelRequested: "com.apple.itunes-client.syncCancelRequest",
  passcodePresented: "com.apple.LocalAuthentication.ui.presented",
  passcodeDismissed: "com.apple.LocalAuthentication.ui.dismissed",
} as const;

export type NotificationName = (typeof NOTIFICATION)[keyof typeof NOTIFICATION];

/** notification_proxy. The phone answers none of its commands, and losing it harms no job. */
export class Notifications {
  readonly #channel: Channel;
  readonly #observers = new Map<string, () => void>();

  static async start(session: Session): Promise<Notifications> {
    return new Notifications(
      await session.startService("com.apple.mobile.notification_proxy", { forCleanUp: true }),
    );
  }

  private constructor(channel: Channel) {
    this.#channel = channel;
    channel.reader.idleTimeoutMs = 0;
    this.#relay().catch(() => channel.close());
  }

  post(name: NotificationName): void {
    this.#channel.send({ Command: "PostNotification", Name: name });
  }

  observe(name: NotificationName, observer: () => void): void {
    this.#observers.set(name, observer);
    this.#channel.send({ Command: "ObserveNotification", Name: name });
  }

  close(): void {
    this.#observers.clear();
    this.#channel.send({ Command: "Shutdown" });
    this.#channel.close();
  }

  async #relay(): Promise<void> {
    for (;;) {
      const { Command, Name } = await this.#channel.receive();
      if (Command === "RelayNotification") this.#observers.get(asString(Name) ?? "")?.();
    }
  }
}
