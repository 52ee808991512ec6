import type { BackupProblem } from "../problems.js";

export interface VerifyCheck {
  /**
   * - `structure`: the plists are readable and say that the backup was finished.
   * - `manifest`: the list of files is sound, and every file in it is there.
   * - `decryption`: every file has a key and a proper end.
   * - `digests`: the SHA-1 that the phone records for some files.
   * - `checksums`: the SHA-256 that the store recorded for every file.
   */
  name: "structure" | "manifest" | "decryption" | "digests" | "checksums";
  /** How many files it covered. */
  files: number | null;
  /** Why it did not run; null if it did. */
  skipped:
    | "needs-password"
    | "damaged"
    | "not-encrypted"
    | "decrypted-copy"
    | "not-recorded"
    | "unsupported"
    | null;
}

export interface VerifyReport {
  path: string;
  /** No damage was found by the checks that ran. */
  ok: boolean;
  checks: VerifyCheck[];
  /** Files that have neither a digest nor a checksum from their receipt; null if they cannot be counted. */
  unprovenFiles: number | null;
  bytesRead: number;
  problems: BackupProblem[];
  /** Oddities that healthy backups can have too. */
  warnings: BackupProblem[];
  /** What to do about the problems. */
  repair: string | null;
}

export function repairAdvice(problems: readonly BackupProblem[]): string | null {
  if (problems.length === 0) return null;
  if (problems.some(({ kind }) => kind === "unfinished")) {
    return "Let the backup finish, or run it again with the program that began it.";
  }
  return (
    "Back up the phone again with `ibackup pull --full`: an ordinary backup does not send a file again that is unchanged on the phone. " +
    "Without the phone, use another snapshot or copy; `ibackup files extract` saves what can still be read."
  );
}
