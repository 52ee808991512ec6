/** What a job is doing. The `waiting-` states need the person to act on the phone. */
export type JobState =
  | "waiting-for-unlock"
  | "waiting-for-trust"
  | "checking"
  | "waiting-for-passcode"
  | "preparing"
  | "receiving"
  | "sending"
  | "finishing"
  | "publishing"
  | "indexing";

/** @internal */
export const STATE_TEXT: Readonly<Record<JobState, string>> = {
  "waiting-for-unlock": "The phone is locked. Unlock it to go on.",
  "waiting-for-trust": "Waiting for Trust: tap Trust on the phone and enter its passcode.",
  checking: "Reading the backup to check it…",
  "waiting-for-passcode": "Enter the passcode on the phone when it asks.",
  preparing: "The phone is preparing, which can take minutes…",
  receiving: "Receiving files…",
  sending: "Sending files…",
  finishing: "The phone is finishing…",
  publishing: "Saving the backup to disk…",
  indexing: "Updating the message index…",
};

export type JobEvent =
  | { event: "state"; state: JobState }
  /** `percent` is the phone's estimate; it never tells the total size. */
  | { event: "progress"; percent: number; bytes: number; files: number }
  /** While publishing, on a disk that is flushed file by file. */
  | { event: "flushing"; files: number; totalFiles: number }
  /** Something worth knowing that is not a fault. */
  | { event: "notice"; message: string }
  | { event: "warning"; message: string };

export interface JobOptions {
  onEvent?: ((event: JobEvent) => void) | undefined;
  /** Stops the job cleanly; it then fails with CANCELLED. */
  signal?: AbortSignal | undefined;
}
