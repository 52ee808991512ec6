import { IbackupError } from "../core/errors.js";
import { toIbackupError } from "../core/system-errors.js";
import { type BackupFile, displayName, isFileId } from "./entry.js";

/** What can be wrong with one file, each as the end of a sentence that starts with its name. */
const FILE_PROBLEMS = {
  missing: "is missing from the backup's folder",
  "left-out": "belongs to the messages, and was not kept, since the phone sent it under another name",
  unreadable: "cannot be read",
  truncated: "is cut short or garbled at its end",
  "bad-record": "has a garbled record in the manifest",
  "bad-key": "has no usable encryption key",
  "digest-mismatch": "differs from the digest that the phone recorded",
  "checksum-mismatch": "differs from the checksum recorded when it was received",
  empty: "is empty, though it had content on the phone",
  "size-mismatch": "is shorter than it was on the phone",
  unwritable: "cannot be written",
} as const;

export type FileProblemKind = keyof typeof FILE_PROBLEMS;
export type ProblemKind =
  | FileProblemKind
  | "unfinished"
  | "bad-plist"
  | "bad-manifest"
  | "unpadded-manifest"
  | "unchecked"
  | "absent"
  | "bad-store";

/** Something wrong with a backup. `domain`, `path` and `id` are null unless they are known for one file. */
export interface BackupProblem {
  kind: ProblemKind;
  domain: string | null;
  path: string | null;
  id: string | null;
  /** A whole sentence, which names the file. */
  message: string;
}

export type ProblemListener = (problem: BackupProblem) => void;
type Named = Pick<BackupFile, "domain" | "path" | "id">;

export function fileProblem(file: Named, kind: FileProblemKind, detail?: string): BackupProblem {
  const message = `${displayName(file)} ${describeProblem(kind, detail)}`;
  return { kind, domain: file.domain, path: file.path, id: file.id, message };
}

/** For a file that is known only by where it lies in the backup's folder. */
export function storedFileProblem(name: string, kind: FileProblemKind, detail?: string): BackupProblem {
  const id = name.slice(name.lastIndexOf("/") + 1);
  const message = `The stored file ${name} ${describeProblem(kind, detail)}`;
  return { kind, domain: null, path: null, id: isFileId(id) ? id : null, message };
}

export const isAboutStoredFile = ({ message }: BackupProblem, name: string): boolean =>
  message.startsWith(`The stored file ${name} `);

const describeProblem = (kind: FileProblemKind, detail?: string): string =>
  `${FILE_PROBLEMS[kind]}${detail ? ` (${detail})` : ""}.`;

export function backupProblem(kind: ProblemKind, message: string): BackupProblem {
  return { kind, domain: null, path: null, id: null, message };
}

/** What comes with anything that is read out of a backup's databases. */
export interface ReadReport {
  /** Damage, for which the result may be incomplete or wrong. */
  problems: BackupProblem[];
  /** What else to know, such as what this kind of backup never has. */
  warnings: BackupProblem[];
}

/** BACKUP_DAMAGED, in a form that a job can note down before it goes on to the next file. */
export class DamageError extends IbackupError {
  constructor(readonly problem: BackupProblem) {
    super("BACKUP_DAMAGED", problem.message, {
      hint: "Run `ibackup verify` on the backup to see all that is affected and how to repair it.",
      details: { problem: problem.kind },
    });
  }
}

export const fileDamage = (file: Named, kind: FileProblemKind, detail?: string): DamageError =>
  new DamageError(fileProblem(file, kind, detail));

export const manifestDamage = (message: string): DamageError =>
  new DamageError(backupProblem("bad-manifest", message));

/** The problem that an error stands for. Any other error, such as a full disk, is thrown on. */
export function problemOf(error: unknown): BackupProblem {
  if (error instanceof DamageError) return error.problem;
  throw toIbackupError(error);
}
