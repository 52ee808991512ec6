import { EventEmitter } from "node:events";
import { canonicalUdid, sameUdid } from "../../core/device-id.js";
import type { IbackupError } from "../../core/errors.js";
import { Shelf, using } from "../../core/shelf.js";
import { toIbackupError } from "../../core/system-errors.js";
import { DISK_TIMEOUT_MS } from "../../core/worker.js";
import { type PhoneLayout, phoneLayout } from "../../store/layout.js";
import type { Snapshot } from "../../store/snapshots.js";
import type { ConnectionKind } from "../../usbmux/attachments.js";
import { type DeviceWatcher, watchDevices } from "../../usbmux/watcher.js";
import { Activities, type ActivityKind, type Outcome, type Watched } from "../agent/activities.js";
import type { Agent } from "../agent/agent.js";
import { explainAbsence, pullPhone } from "../agent/pull-phone.js";
import { type JobProcess, runJob, startJobProcess } from "../agent/run-job.js";
import type { Jobs } from "../agent/store-jobs.js";
import { type Config, onlyOption, settingsFor } from "../config/settings.js";
import { findPhone } from "../devices/find.js";
import { type Device, describeWithinLimit } from "../devices/list.js";
import { pair } from "../devices/trust.js";
import type { PhoneStatus } from "../status.js";
import { Readers } from "./readers.js";

export interface HouseholdOptions {
  store: string;
  config: Config;
  onWarning(message: string): void;
  /** How long an unlocked backup may go unused, for tests. */
  idleMs?: number | undefined;
}

/** A phone that has backups here, or is in reach. */
export interface HouseholdPhone {
  udid: string;
  name: string;
  status: PhoneStatus | undefined;
  connection: ConnectionKind | undefined;
  /** What it said of itself when it was last attached. */
  device: Device | undefined;
}

export interface Overview {
  phones: HouseholdPhone[];
  freeBytes: number | undefined;
  /** Why the store could not be read. */
  trouble: IbackupError | undefined;
}

/** The phones of a store and what can be done with them at a click. It leaves the store's disk to other processes. */
export class Household extends EventEmitter<{ change: [udid: string] }> {
  readonly store: string;
  readonly activities = new Activities();
  readonly readers: Readers;
  /** With one, backups go through it, so that its hooks run and its schedule knows of them. */
  agent: Agent | undefined;
  readonly #config: Config;
  readonly #onWarning: HouseholdOptions["onWarning"];
  readonly #watcher: DeviceWatcher;
  readonly #devices = new Map<string, Device>();
  /** Starting a process for each look would take longer than the look. */
  readonly #looker = new Shelf<JobProcess>({
    most: 1,
    idleMs: 5 * 60_000,
    close: (process) => process.stop(),
    isGood: ({ failure }) => !failure,
  });
  /** What Verify found and the store has no note of, as in another tool's backup or on a disk that is read-only. */
  #unnoted: { udid: string; id: string; date: Date }[] = [];
  #lastStatus: PhoneStatus[] = [];
  #lastLook: Promise<unknown> = Promise.resolve();
  /** One that has not begun yet. */
  #nextLook: Promise<PhoneStatus[]> | undefined;

  constructor({ store, config, onWarning, idleMs }: HouseholdOptions) {
    super();
    this.store = store;
    this.#config = config;
    this.#onWarning = onWarning;
    this.readers = new Readers(store, idleMs);
    for (const emitter of [this, this.activities]) emitter.setMaxListeners(0);
    this.activities.on("change", ({ udid, state, outcome }) => {
      if (state === "publishing" && !outcome) this.readers.release(udid);
      this.emit("change", udid);
    });
    this.#watcher = watchDevices()
      .on("attached", ({ udid }) => void this.#describe(udid))
      .on("changed", ({ udid }) => this.emit("change", udid))
      .on("detached", ({ udid }) => this.emit("change", udid));
  }

  /** As `ibackup status` has it, from a look that begins after this call. All who wait for one share it. */
  status(): Promise<PhoneStatus[]> {
    const look = (): Promise<PhoneStatus[]> => {
      this.#nextLook = undefined;
      return this.#readStatus();
    };
    this.#nextLook ??= this.#lastLook.then(look, look);
    this.#lastLook = this.#nextLook;
    return this.#nextLook;
  }

  async #readStatus(): Promise<PhoneStatus[]> {
    const { phones } = await this.look("status", this.store, this.#config, undefined);
    for (const { udid, damage, lastBackupAt } of phones)
      for (const found of this.#unnoted)
        if (found.udid === udid && found.date > (lastBackupAt ?? 0))
          damage.push(`Verify found damage in snapshot ${found.id}.`);
    this.#lastStatus = phones;
    return this.#lastStatus;
  }

  async overview(): Promise<Overview> {
    try {
      const [, freeBytes] = await Promise.all([this.status(), this.look("freeBytes", this.store)]);
      return { phones: this.#phones(), freeBytes, trouble: undefined };
    } catch (error) {
      const phones = this.#phones().map((phone) => ({ ...phone, status: undefined }));
      return { phones, freeBytes: undefined, trouble: toIbackupError(error) };
    }
  }

  /** As the store was at the last `status`. */
  phone(udid: string): HouseholdPhone | undefined {
    return this.#phones().find((phone) => sameUdid(phone.udid, udid));
  }

  snapshots(udid: string): Promise<Snapshot[]> {
    return this.look("snapshots", this.#layout(udid));
  }

  setPin(udid: string, id: string, reason: string | null): Promise<void> {
    return runJob("setPin", [this.#layout(udid), id, reason], {
      store: this.store,
      diskTimeoutMs: DISK_TIMEOUT_MS,
    });
  }

  /** This and the two after it return at once, and go on among the `activities`. */
  backUp(udid: string): void {
    const settings = settingsFor(this.#config, udid);
    const phone = canonicalUdid(udid);
    const address = this.#attached(udid) ? undefined : (this.agent?.addressOf(phone) ?? settings.address);
    this.#start(udid, "backup", async (job) => {
      if (this.agent) return this.agent.backUpNow(phone, { address }, job);
      const layout = phoneLayout(this.store, phone, onlyOption(settings.only));
      const options = {
        udid,
        address,
        discover: this.#config.general.discover,
        diskTimeoutMs: DISK_TIMEOUT_MS,
      };
      const onEvent: Watched["onEvent"] = (event) =>
        event.event === "warning" ? this.#onWarning(`${phone}: ${event.message}`) : job.onEvent(event);
      return (await pullPhone(layout, settings, options, { ...job, onEvent })).outcome;
    });
  }

  pair(udid: string): void {
    this.#start(udid, "pairing", async ({ signal, onEvent }) => {
      const warnings: string[] = [];
      const device = await pair({
        udid,
        signal,
        onEvent: (event) => (event.event === "warning" ? warnings.push(event.message) : onEvent(event)),
      }).catch(explainAbsence);
      this.#devices.set(device.udid, device);
      return {
        ok: warnings.length === 0,
        lines: ["The phone is paired, and ready for its first backup.", ...warnings],
      };
    });
  }

  verify(udid: string, id: string): void {
    this.#start(udid, "check", async (job) => {
      const options = { ...job, store: this.store, diskTimeoutMs: 30 * DISK_TIMEOUT_MS };
      const { isNoted, ...outcome } = await runJob("verify", [this.#layout(udid), id], options);
      this.#unnoted = this.#unnoted.filter((found) => found.udid !== udid || found.id !== id);
      if (outcome.code && !isNoted) this.#unnoted.push({ udid, id, date: new Date() });
      return outcome;
    });
  }

  /** A brief job that changes nothing. */
  look<Name extends keyof Jobs>(
    job: Name,
    ...args: Parameters<Jobs[Name]>
  ): Promise<Awaited<ReturnType<Jobs[Name]>>> {
    const start = (): JobProcess => startJobProcess({ store: this.store });
    return using(this.#looker.borrow("", start), (process) => process.call(job, ...args));
  }

  async close(): Promise<void> {
    this.#watcher.close();
    this.#looker.peek("")?.stop();
    await Promise.all([this.readers.close(), this.activities.cancelAll()]);
  }

  #start(udid: string, kind: ActivityKind, work: (job: Watched) => Promise<Outcome>): void {
    // How it ends is in its outcome.
    this.activities.run(udid, kind, work).catch(() => {});
  }

  #layout(udid: string): PhoneLayout {
    return phoneLayout(this.store, udid);
  }

  #attached(udid: string): ConnectionKind | undefined {
    return this.#watcher.devices.find((device) => sameUdid(device.udid, udid))?.connection;
  }

  #phones(): HouseholdPhone[] {
    const isNew = (udid: string): boolean => !this.#lastStatus.some((status) => sameUdid(status.udid, udid));
    const attached = this.#watcher.devices.filter(({ udid }) => isNew(udid));
    return [...this.#lastStatus, ...attached]
      .map(({ udid }) => {
        const status = this.#lastStatus.find((each) => each.udid === udid);
        const device = this.#devices.get(canonicalUdid(udid));
        const onNetwork = this.agent?.addressOf(canonicalUdid(udid)) === undefined ? undefined : "network";
        const name = status?.deviceName ?? device?.name ?? udid;
        return { udid, name, status, device, connection: this.#attached(udid) ?? onNetwork };
      })
      .sort((a, b) => a.name.localeCompare(b.name));
  }

  async #describe(udid: string): Promise<void> {
    const device = await findPhone({ udid })
      .then(describeWithinLimit)
      .catch(() => undefined);
    if (device) this.#devices.set(udid, device);
    this.emit("change", udid);
  }
}
