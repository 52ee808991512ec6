import { onAbort } from "../core/abort.js";
import { protocolError } from "../core/sockets.js";
import { Channel } from "../lockdown/channel.js";
import { Lockdown } from "../lockdown/client.js";
import { lockdownError } from "../lockdown/errors.js";
import { type Reach, type ServiceOptions, Session } from "../lockdown/session.js";
import { asDict, asString, type PlistDict } from "../plist/values.js";
import { SHIM_SUFFIX } from "./directory.js";
import { damagedRecord, findRecords } from "./pairing/records.js";
import type { Tunnel } from "./tunnel.js";

const LOCKDOWN_SERVICE = "com.apple.mobile.lockdown.remote.trusted";
const UNPROVEN =
  "The tunnel is experimental: no tool is known to have finished a backup of a real phone this way. If it fails, leave out --via.";
const NO_UNLOCK_KEY =
  "There is no key for backing up through the tunnel while the screen is locked, so keep the phone unlocked. `ibackup pair --remote` gets one.";

/** A session whose values and services come through a tunnel, and which fails when that ends. */
export class TunnelSession extends Session {
  readonly #tunnel: Tunnel;

  static async open(tunnel: Tunnel, reach: Reach): Promise<Session> {
    return new TunnelSession(tunnel, reach).begin();
  }

  private constructor(tunnel: Tunnel, reach: Reach) {
    super(reach);
    this.#tunnel = tunnel;
    onAbort(tunnel.ended, (error) => this.abort(error));
  }

  get backupWarnings(): string[] {
    const { records, damaged } = findRecords(this.udid);
    const damage = damaged.map((udid) => damagedRecord(udid).message);
    return [UNPROVEN, ...damage, ...(records[0]?.unlockKey ? [] : [NO_UNLOCK_KEY])];
  }

  async isStillAttached(): Promise<boolean> {
    return !this.#tunnel.ended.aborted && this.hasOpenService;
  }

  protected async openLockdown(): Promise<{ lockdown: Lockdown; values: PlistDict }> {
    const channel = new Channel(await this.#tunnel.connect(LOCKDOWN_SERVICE));
    const lockdown = new Lockdown(channel, this.phone.route, this.signal);
    try {
      await checkIn(channel);
      return { lockdown, values: asDict(await lockdown.getValue()) ?? {} };
    } catch (error) {
      lockdown.close();
      throw error;
    }
  }

  async startService(name: string, options: ServiceOptions = {}): Promise<Channel> {
    const unlockKey = options.withEscrowBag ? findRecords(this.udid).records[0]?.unlockKey : undefined;
    const channel = new Channel(await this.#tunnel.connect(name + SHIM_SUFFIX));
    this.phone.route.trace?.add(`service ${name} connected in the tunnel`);
    return this.adopt(name, channel, options, () => checkIn(channel, unlockKey));
  }
}

async function checkIn(channel: Channel, unlockKey?: Buffer): Promise<void> {
  channel.send({ Label: "ibackup", ProtocolVersion: "2", Request: "RSDCheckin", EscrowBag: unlockKey });
  for (const expected of ["RSDCheckin", "StartService"]) {
    const reply = await channel.receive();
    if (reply.Error !== undefined) throw lockdownError("StartService", asString(reply.Error) ?? "Failure");
    if (reply.Request !== expected)
      throw protocolError("A service in the tunnel did not answer the check-in.");
  }
}
