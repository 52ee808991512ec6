import { type ErrorCode, IbackupError } from "../core/errors.js";
import { formatBytes } from "../core/units.js";

type Explanation = readonly [code: ErrorCode, message: string, hint: string];

const FILES_FAILED: Explanation = [
  "DEVICE_ERROR",
  "Some files could not be transferred",
  "Try again. If it repeats, `ibackup syslog --process BackupAgent2` shows the phone's reason.",
];
const PHONE_FILES: Explanation = [
  "DEVICE_ERROR",
  "The phone could not read or write its own files",
  "Free some space on the phone and restart it.",
];

/** The codes of MBErrorDomain. */
export const BACKUP_ERRORS: Readonly<Record<number, Explanation>> = {
  1: ["DEVICE_ERROR", "The phone gave up", "Unlock it and try again. If it repeats, restart it."],
  2: FILES_FAILED,
  3: ["DEVICE_ERROR", "An interrupted backup left something behind on the phone", "Restart the phone."],
  4: [
    "DEVICE_ERROR",
    "The phone did not find a file that it needs",
    "Check the backup with `ibackup verify`.",
  ],
  22: ["DEVICE_ERROR", "Device management forbids this", "Ask the phone's administrator."],
  25: ["DEVICE_BUSY", "The phone is restoring from iCloud", "Wait until that has finished."],
  100: FILES_FAILED,
  101: PHONE_FILES,
  102: PHONE_FILES,
  103: [
    "DEVICE_ERROR",
    "The phone could not read from this computer",
    "Unlock the phone, and check the disk.",
  ],
  104: FILES_FAILED,
  105: ["DISK_FULL", "The backup does not fit on this disk", "Free some space or use another disk."],
  106: ["DEVICE_NOT_READY", "The phone has too little free space", "Free some space on the phone."],
  202: ["CANCELLED", "Cancelled on the phone", "Run the command again when it suits."],
  203: [
    "UNSUPPORTED",
    "The phone cannot use a backup of this format or iOS version",
    "Update the phone's iOS.",
  ],
  204: ["BACKUP_DAMAGED", "The backup is not a finished one", "Use another backup or an older snapshot."],
  205: [
    "BACKUP_DAMAGED",
    "The phone found the backup on this computer corrupt or incomplete",
    "`ibackup verify` names the damage, and `ibackup pull --full` takes a fresh backup.",
  ],
  207: [
    "WRONG_PASSWORD",
    "The backup password is wrong or missing",
    "It is not the phone's passcode. Try again.",
  ],
  208: [
    "DEVICE_LOCKED",
    "The passcode was not entered on the phone",
    "Try again, and enter the passcode on the phone when it asks.",
  ],
  211: ["DEVICE_NOT_READY", "Find My is on", "Turn Find My iPhone off in the phone's settings."],
  212: ["DEVICE_NOT_READY", "The phone's setup is not finished", "Finish the setup on the phone."],
};

/** A backup sends no password, so there 207 means something else. */
const ENCRYPTION_REQUIRED: Explanation = [
  "PASSWORD_REQUIRED",
  "Device management allows only encrypted backups of this phone",
  "Run `ibackup encryption on` first.",
];
const UNKNOWN: Explanation = [
  "DEVICE_ERROR",
  "The phone reported an error",
  "Try again. If it repeats, restart it.",
];

/** What the phone was told, and asked for, about room on the host's disk. */
export interface SpaceReport {
  availableBytes?: number;
  neededBytes?: number;
}

export function backupError(
  request: string,
  number: number,
  description: string,
  space: SpaceReport,
): IbackupError {
  const known = request === "Backup" && number === 207 ? ENCRYPTION_REQUIRED : BACKUP_ERRORS[number];
  let [code, message, hint] = known ?? UNKNOWN;
  const { availableBytes, neededBytes } = number === 105 ? space : {};
  if (availableBytes !== undefined) {
    const need = neededBytes === undefined ? "" : `it needs ${formatBytes(neededBytes)}, and `;
    message += `: ${need}${formatBytes(availableBytes)} is free`;
    hint += " If the phone's estimate is far too high, override it with --free-space.";
  }
  const domain = `MBErrorDomain/${number}`;
  const words = description.includes(domain) ? description : `${description} (${domain})`.trim();
  return new IbackupError(code, `${message}. The phone says: ${words}`, {
    hint,
    details: { backupErrorCode: number, ...(number === 105 ? space : {}) },
  });
}
