import { errnoOf } from "../core/system-errors.js";
import type { PlistDict, PlistValue } from "../plist/values.js";

/** DeviceLink's stand-in for a missing item. */
export const EMPTY = "___EmptyParameterString___";

export const STATUS = { ok: 0, failure: -1, notFound: -6, ioError: -11, perFile: -13, noSpace: -15 } as const;

const BY_ERRNO: Readonly<Record<string, readonly [code: number, text: string]>> = {
  ENOENT: [STATUS.notFound, "No such file or directory"],
  EEXIST: [-7, "File exists"],
  ENOTDIR: [-8, "Not a directory"],
  EISDIR: [-9, "Is a directory"],
  ELOOP: [-10, "Too many levels of symbolic links"],
  EIO: [STATUS.ioError, "Input/output error"],
  ENOSPC: [STATUS.noSpace, "No space left on device"],
  EDQUOT: [STATUS.noSpace, "Disk quota exceeded"],
};

/** The host's answer to one message. */
export interface Status {
  code: number;
  text?: string;
  value: PlistValue;
}

export const SUCCESS: Status = { code: STATUS.ok, value: {} };

export function failureStatus(error: unknown): Status & { text: string } {
  const [code, text] = BY_ERRNO[errnoOf(error) ?? ""] ?? [STATUS.failure, "Operation failed"];
  return { code, text, value: {} };
}

/** The answer to a batch of files, given those that failed by their path at the source. */
export function batchStatus(failures: ReadonlyMap<string, Status>): Status {
  if (failures.size === 0) return SUCCESS;
  const entries = [...failures].map(([path, { code, text }]): [string, PlistDict] => [
    path,
    { DLFileErrorCode: code, DLFileErrorString: text },
  ]);
  return { code: STATUS.perFile, text: "Multi status", value: Object.fromEntries(entries) };
}
