import { sameUdid } from "../core/device-id.js";
import { asString, type PlistDict } from "../plist/values.js";
import { Channel } from "./channel.js";
import { Lockdown, withLockdown } from "./client.js";
import { notPaired } from "./errors.js";
import type { PairRecord } from "./pair-record.js";
import type { Phone } from "./phone.js";
import { type ServiceOptions, Session } from "./session.js";
import { keyMismatch, startTls } from "./tls.js";

const PROBE_MS = 3000;
const NO_BAG = "The pairing has no escrow bag, so keep the phone unlocked. `ibackup pair` mends that.";

/** A session through lockdown itself, proved by a pair record. */
export class PairedSession extends Session {
  declare readonly phone: Phone;
  readonly record: PairRecord;

  /** Throws NOT_PAIRED if there is no record, or if the phone no longer accepts it. */
  static async open(phone: Phone, record: PairRecord | undefined): Promise<PairedSession> {
    if (!record) throw notPaired();
    return new PairedSession(phone, record).begin();
  }

  private constructor(phone: Phone, record: PairRecord) {
    super(phone);
    this.record = record;
  }

  get backupWarnings(): string[] {
    return this.record.escrowBag ? [] : [NO_BAG];
  }

  /** Over Wi-Fi lockdown answers again after a break, so there the other services must have lasted too. */
  async isStillAttached(): Promise<boolean> {
    const { route } = this.phone;
    if (route.connection === "network" && !this.hasOpenService) return false;
    const answers = withLockdown({ ...route, quiet: true }, AbortSignal.timeout(PROBE_MS), async () => true);
    return answers.catch(() => false);
  }

  async startService(name: string, options: ServiceOptions = {}): Promise<Channel> {
    const escrowBag = options.withEscrowBag ? this.record.escrowBag : undefined;
    const { port, useTls } = await this.withLockdown((lockdown) => lockdown.startService(name, escrowBag));
    const { route } = this.phone;
    const channel = new Channel(await route.connect(port));
    route.trace?.add(`service ${name} connected${useTls ? ", TLS follows" : ""}`);
    return this.adopt(name, channel, options, async () => {
      if (useTls)
        await channel.upgrade((socket) => startTls(socket, this.record, route.connection === "network"));
    });
  }

  protected async openLockdown(): Promise<{ lockdown: Lockdown; values: PlistDict }> {
    const { route, udid } = this.phone;
    const lockdown = await Lockdown.open(route, this.signal);
    try {
      const values = await lockdown.startSession(this.record);
      const own = asString(values.UniqueDeviceID);
      if (route.connection === "network" && own !== undefined && !sameUdid(own, udid)) throw keyMismatch();
      return { lockdown, values };
    } catch (error) {
      lockdown.close();
      throw error;
    }
  }
}
