import type { PlistDict } from "../../src/plist/values.js";
import type { Described, Manifests } from "../content/manifests.js";
import type { Handled, Step } from "./course.js";
import type { DeviceLink } from "./link.js";
import type { WorkingManifest } from "./working-manifest.js";

/** One mobilebackup2 request, as the phone saw it. */
export interface Job {
  name: string;
  request: PlistDict;
  /** "lost" means that the link ended before the Response. */
  outcome: "running" | "finished" | "failed" | "lost";
  errorCode?: number;
  errorDescription?: string | undefined;
  /** Whether a backup sent everything. */
  full?: boolean;
  /** Payloads, without the manifests, that the host has acknowledged or sent. */
  filesSent: number;
  bytesSent: number;
  filesReceived: number;
  bytesReceived: number;
  /** Staged files that a resumed backup did not send again. */
  filesReused: number;
  /** From the request to the Response. */
  transferMs: number;
  points: number;
  steps: Step[];
}

/** What the backup daemon needs of its phone. */
export interface BackupPhone extends Described, Handled {
  readonly udid: string;
  readonly jobs: Job[];
  readonly notifications: { post(name: string): void };
  readonly syslog: { emit(text: string, process: string): void };
  readonly media: { read(path: string): Buffer | undefined };
  log(request: { service: "mobilebackup2"; name: string; body: PlistDict }): void;
  emit(event: "passcode-prompt"): unknown;
  emit(event: "job", job: Job): unknown;
  restart(): void;
}

export interface JobContext {
  phone: BackupPhone;
  agent: {
    readonly manifests: Manifests;
    /** Of the backups that have not ended, by the UUID of their Status.plist. */
    readonly working: Map<string, WorkingManifest>;
    askPasscode(link: DeviceLink): Promise<void>;
  };
  link: DeviceLink;
  job: Job;
}
