import type { ErrorCode } from "../core/errors.js";

/** Outcomes that are not errors: the command ran to its end and has something to flag. */
export const OUTCOME = {
  /** Some items could not be read or written; the rest were. */
  partial: 3,
  /** `verify` found damage. */
  damaged: 4,
  /** `status` found a phone that is overdue, or `doctor` a problem. */
  attention: 5,
} as const;

export const EXIT_CODES: Readonly<Record<ErrorCode, number>> = {
  INTERNAL: 1,
  INVALID_ARGUMENT: 2,
  INVALID_CONFIG: 6,
  CONFIRMATION_REQUIRED: 7,
  USBMUXD_UNAVAILABLE: 10,
  NO_DEVICE: 11,
  MULTIPLE_DEVICES: 12,
  TRUST_DENIED: 13,
  DEVICE_LOCKED: 14,
  NOT_PAIRED: 15,
  CONNECTION_LOST: 16,
  CONNECTION_REFUSED: 17,
  TIMEOUT: 18,
  PROTOCOL_ERROR: 19,
  DEVICE_ERROR: 20,
  DEVICE_BUSY: 21,
  DEVICE_NOT_READY: 22,
  DEVICE_KEY_MISMATCH: 23,
  TUNNEL_UNSUPPORTED: 24,
  NO_SERVICE: 25,
  WRONG_PIN: 26,
  ACCESS_DENIED: 30,
  DISK_FULL: 31,
  FILE_TOO_LARGE: 32,
  STORE_LOCKED: 33,
  STORE_UNAVAILABLE: 34,
  FORMAT_TOO_NEW: 35,
  IO_ERROR: 36,
  OUTPUT_EXISTS: 37,
  PORT_IN_USE: 38,
  NOT_FOUND: 40,
  PASSWORD_REQUIRED: 41,
  WRONG_PASSWORD: 42,
  BACKUP_DAMAGED: 43,
  MALFORMED_DATA: 44,
  UNSUPPORTED: 45,
  CANCELLED: 130,
};
