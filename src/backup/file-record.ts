import { hasCode } from "../core/errors.js";
import { unarchive } from "../plist/keyed-archive.js";
import { parsePlist } from "../plist/parse.js";
import { asBuffer, asDict, asNumber, asString } from "../plist/values.js";

/** What the reader needs of the archived `MBFile` in a row of Manifest.db. */
export interface FileRecord {
  mode: number | undefined;
  size: number | undefined;
  /** Unix seconds. */
  modified: number | undefined;
  linkTarget: string | undefined;
  digest: Buffer | undefined;
  wrappedKey: Buffer | undefined;
}

/** Gives nothing for a garbled record. */
export function decodeFileRecord(blob: Buffer): FileRecord | undefined {
  try {
    const root = asDict(unarchive(parsePlist(blob)).root);
    return (
      root && {
        mode: asNumber(root.Mode),
        size: asNumber(root.Size),
        modified: asNumber(root.LastModified),
        linkTarget: asString(root.Target),
        digest: asBuffer(root.Digest),
        wrappedKey: asBuffer(root.EncryptionKey),
      }
    );
  } catch (error) {
    if (hasCode(error, "MALFORMED_DATA")) return undefined;
    throw error;
  }
}
