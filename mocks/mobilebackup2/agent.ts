import { Manifests } from "../content/manifests.js";
import { Breach, type Channel } from "../wire/channel.js";
import { BackupRun } from "./backup.js";
import { Course } from "./course.js";
import { JobFailure, MB_ERROR } from "./failure.js";
import { Faults } from "./faults.js";
import { shakeHands } from "./handshake.js";
import type { BackupPhone, Job, JobContext } from "./job.js";
import { DeviceLink } from "./link.js";
import { RestoreRun } from "./restore.js";
import { changePassword, enableCloudBackup } from "./settings.js";
import type { WorkingManifest } from "./working-manifest.js";

const PASSCODE_PROMPT = "com.apple.LocalAuthentication.ui";

/** Drives a job in the phone's place. The Response follows when it returns, with `job.errorCode` if it set one. */
export type Script<Result = unknown> = (link: DeviceLink, job: Job) => Promise<Result>;

type Handler = (context: JobContext) => Promise<void> | void;

const HANDLERS = new Map<string, Handler>([
  ["Backup", (context) => new BackupRun(context).run()],
  ["Restore", (context) => new RestoreRun(context).run()],
  ["ChangePassword", changePassword],
  ["EnableCloudBackup", enableCloudBackup],
]);

/** The phone's backup daemon. */
export class BackupAgent {
  readonly faults = new Faults();
  readonly manifests: Manifests;
  readonly working = new Map<string, WorkingManifest>();
  readonly #phone: BackupPhone;
  readonly #scripts: Handler[] = [];
  readonly #prompts: ((entered: boolean) => void)[] = [];

  constructor(phone: BackupPhone) {
    this.#phone = phone;
    this.manifests = new Manifests(phone);
  }

  script<Result>(script: Script<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#scripts.push(({ link, job }) =>
        script(link, job).then(resolve, (error) => {
          link.drop();
          reject(error);
          if (error instanceof Breach) throw error;
        }),
      );
    });
  }

  async askPasscode({ channel }: DeviceLink): Promise<void> {
    const { settings, notifications } = this.#phone;
    if (settings.passcode === "none") return;
    const entered =
      settings.passcode === "wait"
        ? new Promise<boolean>((resolve) => this.#prompts.push(resolve))
        : Promise.resolve(settings.passcode === "enter");
    notifications.post(`${PASSCODE_PROMPT}.presented`);
    this.#phone.emit("passcode-prompt");
    try {
      await channel.until(entered);
    } finally {
      notifications.post(`${PASSCODE_PROMPT}.dismissed`);
    }
    if (!(await entered)) throw new JobFailure(MB_ERROR.locked, "Device locked");
  }

  answerPrompts(entered: boolean): void {
    for (const answer of this.#prompts.splice(0)) answer(entered);
  }

  async serve(channel: Channel, escrowed: boolean): Promise<void> {
    const phone = this.#phone;
    const { version, name, request } = await shakeHands(channel, phone.settings.deviceLinkVersion);
    phone.log({ service: "mobilebackup2", name, body: request });
    const handler = HANDLERS.get(name);
    if (!handler) throw new Breach(`${name} is not a request that this phone takes`);
    if ((name === "Backup" || name === "Restore") && request.TargetIdentifier !== phone.udid) {
      throw new Breach("TargetIdentifier is not exactly the phone's UDID");
    }
    const link = new DeviceLink(channel, new Course(phone, this.faults, channel), version);
    const counts = {
      filesSent: 0,
      bytesSent: 0,
      filesReceived: 0,
      bytesReceived: 0,
      filesReused: 0,
      points: 0,
    };
    const job: Job = {
      name,
      request,
      outcome: "running",
      ...counts,
      transferMs: 0,
      steps: link.course.steps,
    };
    const script = this.#scripts.shift();
    const lockedOut = phone.settings.locked && !escrowed;
    await this.#run({ phone, agent: this, link, job }, script ?? (lockedOut ? refuseWhileLocked : handler));
    throw new Breach(`${(await link.receive())[0]} came after the Response`);
  }

  async #run(context: JobContext, handler: Handler): Promise<void> {
    const { phone, link, job } = context;
    const started = performance.now();
    phone.jobs.push(job);
    try {
      try {
        await handler(context);
      } catch (error) {
        if (!(error instanceof JobFailure)) throw error;
        job.errorCode = error.code;
        job.errorDescription = error.message;
      }
      const { code, description } = await link.respond(job.errorCode, job.errorDescription);
      job.errorCode = code;
      job.errorDescription = description;
      job.outcome = code === 0 ? "finished" : "failed";
    } finally {
      if (job.outcome === "running") job.outcome = "lost";
      job.transferMs = performance.now() - started;
      job.points = link.course.points;
      phone.syslog.emit(`${job.name} ${job.outcome}: ${job.errorDescription ?? "no error"}`, "BackupAgent2");
      if (job.name === "Restore" && job.outcome === "finished" && RestoreRun.reboots(job)) phone.restart();
      phone.emit("job", job);
    }
  }
}

function refuseWhileLocked(): never {
  throw new JobFailure(MB_ERROR.hostRead, "Error reading protected files of a locked device");
}
