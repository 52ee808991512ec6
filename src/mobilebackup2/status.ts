import { errnoOf } from "../core/system-errors.js";
import { BinaryPlistWriter } from "../plist/binary-writer.js";
import { buildBinaryPlist } from "../plist/build.js";
import type { PlistDict, PlistValue } from "../plist/values.js";
import type { Listing } from "./file-access.js";

/** DeviceLink's stand-in for a missing item. */
export const EMPTY = "___EmptyParameterString___";
const RESPONSE = "DLMessageStatusResponse";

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

/** A status, or one that is already encoded. */
export type Answer = Status | Buffer;

export const SUCCESS: Status = { code: STATUS.ok, value: {} };

export function encodeStatus({ code, text, value }: Status): Buffer {
  return buildBinaryPlist([RESPONSE, code, text ?? EMPTY, value]);
}

export function listingAnswer({ names, sizes, modifiedMs }: Listing): Buffer {
  const plist = new BinaryPlistWriter();
  const keys = ["DLFileType", "DLFileSize", "DLFileModificationDate"].map((key) => plist.string(key));
  const [file, folder] = [plist.string("DLFileTypeRegular"), plist.string("DLFileTypeDirectory")];
  const entries = sizes.map((size, i) =>
    plist.dict(keys, [
      size < 0 ? folder : file,
      plist.integer(Math.max(size, 0)),
      plist.date(modifiedMs[i] ?? 0),
    ]),
  );
  const value = plist.dict(
    names.map((name) => plist.string(name)),
    entries,
  );
  return plist.finish(
    plist.array([plist.string(RESPONSE), plist.integer(STATUS.ok), plist.string(EMPTY), value]),
  );
}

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
