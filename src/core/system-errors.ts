import { cancellation, type ErrorCode, IbackupError, messageOf } from "./errors.js";

/** The `code` of a Node.js or SQLite error, such as `ENOENT`. */
export function errnoOf(error: unknown): string | undefined {
  if (error instanceof IbackupError) return error.details.errno?.toString();
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

/** Whether the error says that a path, or a folder on the way to it, is not there. */
export function isMissing(error: unknown): boolean {
  const errno = errnoOf(error);
  return errno === "ENOENT" || errno === "ENOTDIR";
}

/** macOS keeps backups, Messages and other disks from a program that has no Full Disk Access. */
export const isPrivacyRefusal = (error: unknown): boolean =>
  process.platform === "darwin" && errnoOf(error) === "EPERM";

type Explanation = readonly [code: ErrorCode, cause: string, hint: string];

const OTHER_FOLDER = "Choose another folder, or change its owner or permissions.";
const DENIED: Explanation = ["ACCESS_DENIED", "Permission was denied", OTHER_FOLDER];
const PRIVACY: Explanation = [
  "ACCESS_DENIED",
  "macOS refused access",
  "Give your terminal, or for the agent Node.js, Full Disk Access in System Settings > Privacy & Security, then restart it.",
];
const READ_ONLY: Explanation = [
  "ACCESS_DENIED",
  "The disk is read-only",
  "Choose a folder on a writable disk.",
];
const FULL: Explanation = ["DISK_FULL", "The disk is full", "Free some space or use another disk."];

const EXPLANATIONS: Readonly<Record<string, Explanation>> = {
  // What Node.js makes of a Windows error that it has no name for.
  UNKNOWN: [
    "IO_ERROR",
    "The system refused with an error that Node.js has no name for",
    "Check the disk or share, and whether a virus scanner or a sync program is at work in that folder.",
  ],
  EACCES: DENIED,
  EPERM: DENIED,
  EROFS: READ_ONLY,
  SQLITE_READONLY: ["ACCESS_DENIED", "A database cannot be written", OTHER_FOLDER],
  ENOTDIR: ["ACCESS_DENIED", "A file stands where a folder is needed", "Choose another path."],
  EISDIR: ["INVALID_ARGUMENT", "A folder stands where a file is needed", "Choose another path."],
  EEXIST: ["OUTPUT_EXISTS", "Something with that name already exists", "Choose another path."],
  ENOENT: ["NOT_FOUND", "There is no such file or folder", "Check the path."],
  ENOSPC: FULL,
  SQLITE_FULL: FULL,
  EDQUOT: ["DISK_FULL", "Your disk quota is used up", "Free some space or raise the quota."],
  EFBIG: [
    "FILE_TOO_LARGE",
    "A file is too large for this disk",
    "Use a disk that takes files above 4 GiB (not FAT32), and check `ulimit -f`.",
  ],
};

/** Turns anything thrown into an IbackupError, naming the cause and `path` for file-system failures. */
export function toIbackupError(error: unknown, path?: string): IbackupError {
  if (error instanceof IbackupError) return error;
  const errno = errnoOf(error);
  if (errno === "ABORT_ERR") return cancellation();
  if (!(error instanceof Error) || !errno || !/^(E[A-Z0-9]+|SQLITE_\w+|UNKNOWN)$/.test(errno)) {
    return new IbackupError("INTERNAL", `Unexpected failure: ${messageOf(error)}`, {
      hint: "Run the command again with DEBUG=ibackup:* and report the output.",
      cause: error,
    });
  }
  const explanation = isPrivacyRefusal(error) ? PRIVACY : EXPLANATIONS[errno];
  const [code, cause, hint] = explanation ?? [
    "IO_ERROR",
    `Reading or writing failed (${error.message})`,
    "Check the disk and its connection.",
  ];
  const where = path ?? ("path" in error && typeof error.path === "string" ? error.path : undefined);
  return new IbackupError(code, where ? `${cause}: ${where}` : `${cause}.`, {
    hint,
    details: { errno },
    cause: error,
  });
}
