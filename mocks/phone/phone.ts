import { EventEmitter } from "node:events";
import type { Duplex } from "node:stream";
import { type App, defaultApps } from "../content/apps.js";
import { type Change, Content } from "../content/content.js";
import { type ExpectedFile, expectedBackup, expectedFiles } from "../content/expected.js";
import { LARGE_MANIFEST } from "../content/manifests.js";
import { BackupAgent, type Script } from "../mobilebackup2/agent.js";
import type { Fault } from "../mobilebackup2/faults.js";
import type { Job } from "../mobilebackup2/job.js";
import { Remote } from "../remote/remote.js";
import { seededHex } from "../seeded.js";
import { Heartbeat } from "../services/heartbeat.js";
import { MediaFolder } from "../services/media-folder.js";
import { Notifications } from "../services/notifications.js";
import { Power } from "../services/power.js";
import { Syslog } from "../services/syslog.js";
import { DEFAULT_SETTINGS, type PhoneOptions, type Settings, type Transport } from "./options.js";
import { Pairings } from "./pairings.js";
import { Ports } from "./ports.js";
import type { LoggedRequest, RequestFault } from "./requests.js";
import { Values } from "./values.js";
import { Wifi } from "./wifi.js";

/** One for the whole process, so that phones with the same seed make the same backups. */
const STARTED_AT = Math.floor(Date.now() / 1000) * 1000;

interface PhoneEvents {
  plug: [Transport];
  unplug: [Transport];
  request: [LoggedRequest];
  /** A host opened a heartbeat while usbmuxd held one. */
  "daemon-evicted": [];
  "trust-dialog": [];
  /** An Apple TV shows this PIN. */
  pin: [string];
  "passcode-prompt": [];
  /** A mobilebackup2 request has ended, well or badly. */
  job: [Job];
}

/** A simulated iPhone. docs/simulator.md describes it. */
export class Phone extends EventEmitter<PhoneEvents> {
  readonly seed: number;
  readonly udid: string;
  readonly settings: Settings;
  /** The date of the next backup. It moves only when set, or by a second when the content changes. */
  clock: Date;
  apps: App[] = defaultApps();

  /** Every breach of the protocol by a host. */
  readonly violations: string[] = [];
  readonly requests: LoggedRequest[] = [];
  readonly jobs: Job[] = [];
  readonly powerEvents: ("restart" | "shutdown")[] = [];
  readonly requestFaults: RequestFault[] = [];
  readonly transports = new Set<Transport>();

  readonly values: Values;
  readonly content: Content;
  readonly pairings: Pairings = new Pairings(this);
  readonly ports: Ports = new Ports(this);
  readonly wifi: Wifi = new Wifi(this);
  readonly notifications = new Notifications();
  readonly syslog: Syslog = new Syslog(this);
  readonly heartbeat: Heartbeat = new Heartbeat(this);
  readonly power: Power;
  readonly media: MediaFolder;
  readonly agent: BackupAgent;
  readonly remote: Remote;

  /** Set between `goSilent` and `wake`. */
  silence: Promise<void> | undefined;
  #wake: (() => void) | undefined;
  #booting: NodeJS.Timeout | undefined;

  constructor(options: PhoneOptions & { seed: number }) {
    super();
    const given = Object.entries(options).filter(
      ([key, value]) => key in DEFAULT_SETTINGS && value !== undefined,
    );
    this.settings = { ...DEFAULT_SETTINGS, ...Object.fromEntries(given) };
    this.seed = options.seed;
    this.udid = options.udid ?? `00008120-${seededHex(16, "udid", options.seed)}`;
    this.clock = options.clock ?? new Date(STARTED_AT);
    this.values = new Values(this, options);
    this.content = new Content(this, options);
    this.media = new MediaFolder(options.personal ?? true);
    this.agent = new BackupAgent(this);
    this.remote = new Remote(this, options.kind === "apple-tv");
    this.power = new Power(this).on("sleep", () => this.heartbeat.announceSleep());
    if (options.bulk) this.#prepareIfLarge();
  }

  get name(): string {
    return String(this.values.get("", "DeviceName"));
  }

  plug(transport: Transport = "usb"): void {
    if (this.transports.has(transport)) return;
    this.transports.add(transport);
    if (transport === "network") void this.wifi.listenForWaking();
    this.emit("plug", transport);
  }

  /** Takes one of usbmuxd's entries away, or both, with the connections made through them. */
  unplug(transport?: Transport): void {
    for (const gone of transport ? [transport] : [...this.transports]) {
      if (!this.transports.delete(gone)) continue;
      this.ports.cut(gone);
      if (gone === "network") this.heartbeat.daemonLeft();
      this.emit("unplug", gone);
    }
  }

  restart(): void {
    const transports = [...this.transports];
    const boot = (): void => {
      for (const transport of transports) this.plug(transport);
    };
    this.powerEvents.push("restart");
    this.unplug();
    this.ports.cut();
    if (this.settings.rebootMs > 0) this.#booting = setTimeout(boot, this.settings.rebootMs);
    else boot();
  }

  shutDown(): void {
    this.powerEvents.push("shutdown");
    this.close();
  }

  close(): void {
    clearTimeout(this.#booting);
    this.power.stop();
    this.unplug();
    this.wifi.stop();
  }

  /** Stops answering, on every connection, without closing any. */
  goSilent(): void {
    this.silence ??= new Promise((resolve) => (this.#wake = resolve));
  }

  wake(): void {
    this.silence = undefined;
    this.#wake?.();
  }

  tapTrust(): void {
    this.settings.trust = "accept";
  }

  /** Answers the prompts that are up. `false` dismisses them instead. */
  enterPasscode(entered = true): void {
    this.agent.answerPrompts(entered);
  }

  /** The owner cancels the sync on the phone. */
  cancel(): void {
    this.notifications.post("com.apple.itunes-client.syncCancelRequest");
  }

  /** Serves a device port. What `onSocket` writes at once leaves together with usbmuxd's result. */
  listen(port: number, onSocket: (socket: Duplex) => void): () => void {
    return this.ports.listen(port, onSocket);
  }

  failRequest(fault: RequestFault): void {
    this.requestFaults.push({ ...fault });
  }

  /** Arms a fault for the mobilebackup2 jobs to come. */
  inject(fault: Fault): void {
    this.agent.faults.arm(fault);
  }

  /** Lets `script` drive the next mobilebackup2 request. Settles as the script does. */
  script<Result>(script: Script<Result>): Promise<Result> {
    return this.agent.script(script);
  }

  change(change?: Change): void {
    this.content.change(change);
    this.#prepareIfLarge();
  }

  /** Leaves the few files of a new phone. Pairings and settings stay. */
  wipe(): void {
    this.apps = [];
    this.content.wipe();
  }

  /** A number makes a generated file of that many bytes. */
  setFile(domain: string, path: string, data: Buffer | string | number): void {
    this.content.setFile(domain, path, typeof data === "string" ? Buffer.from(data) : data);
  }

  removeFile(domain: string, path: string): void {
    this.content.removeFile(domain, path);
  }

  /** Every regular file that a backup holds, in the order of its id. An encrypted one holds more. */
  expectedFiles({ encrypted = this.settings.password !== undefined } = {}): ExpectedFile[] {
    return expectedFiles(this.content, encrypted);
  }

  /** The SHA-256 of each file that a backup made now holds, by its path there. Info.plist is the host's. */
  expectedBackup(): Map<string, string> {
    return expectedBackup(this);
  }

  log(request: LoggedRequest): void {
    this.requests.push(request);
    this.emit("request", request);
  }

  violate(service: string, text: string): void {
    this.violations.push(`${service}: ${text}`);
  }

  /** Keeps the building of a large manifest out of the time that a backup takes. */
  #prepareIfLarge(): void {
    if (this.content.entries.size > LARGE_MANIFEST) this.agent.manifests.current();
  }
}
