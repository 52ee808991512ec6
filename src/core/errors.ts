/** Every kind of failure. The names are stable; docs/scripting.md lists them with their exit codes. */
export type ErrorCode =
  | "INTERNAL"
  | "INVALID_ARGUMENT"
  | "INVALID_CONFIG"
  | "CONFIRMATION_REQUIRED"
  | "CANCELLED"
  | "USBMUXD_UNAVAILABLE"
  | "NO_DEVICE"
  | "MULTIPLE_DEVICES"
  | "TRUST_DENIED"
  | "DEVICE_LOCKED"
  | "NOT_PAIRED"
  | "CONNECTION_LOST"
  | "CONNECTION_REFUSED"
  | "TIMEOUT"
  | "PROTOCOL_ERROR"
  | "DEVICE_ERROR"
  | "DEVICE_BUSY"
  | "DEVICE_NOT_READY"
  | "DEVICE_KEY_MISMATCH"
  | "TUNNEL_UNSUPPORTED"
  | "NO_SERVICE"
  | "WRONG_PIN"
  | "ACCESS_DENIED"
  | "DISK_FULL"
  | "FILE_TOO_LARGE"
  | "STORE_LOCKED"
  | "STORE_UNAVAILABLE"
  | "FORMAT_TOO_NEW"
  | "IO_ERROR"
  | "OUTPUT_EXISTS"
  | "PORT_IN_USE"
  | "NOT_FOUND"
  | "PASSWORD_REQUIRED"
  | "WRONG_PASSWORD"
  | "BACKUP_DAMAGED"
  | "MALFORMED_DATA"
  | "UNSUPPORTED";

/** Facts about a failure that a program may want, such as the phone's own error number. */
export type ErrorDetails = Readonly<Record<string, string | number | boolean>>;

export interface IbackupErrorOptions {
  /** One sentence on what to do. */
  hint?: string | undefined;
  details?: ErrorDetails | undefined;
  cause?: unknown;
}

/** The one error class: `message` says what happened, `hint` what to do, `code` which kind it is. */
export class IbackupError extends Error {
  override readonly name = "IbackupError";
  readonly code: ErrorCode;
  readonly hint: string | undefined;
  readonly details: ErrorDetails;

  constructor(code: ErrorCode, message: string, options: IbackupErrorOptions = {}) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    this.code = code;
    this.hint = options.hint;
    this.details = options.details ?? {};
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is IbackupError & { code: ErrorCode } {
  return error instanceof IbackupError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The error for an aborted signal: its reason if that is one of ours, else a plain cancellation. */
export function cancellation(signal?: AbortSignal): IbackupError {
  return signal?.reason instanceof IbackupError ? signal.reason : new IbackupError("CANCELLED", "Cancelled.");
}

export function throwIfCancelled(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw cancellation(signal);
}
