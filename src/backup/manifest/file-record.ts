import { hasCode } from "../../core/errors.js";
import { BinaryPlistView } from "../../plist/binary-view.js";
import { buildBinaryPlist } from "../../plist/build.js";
import { unarchive } from "../../plist/keyed-archive.js";
import { isBinaryPlist, parsePlist } from "../../plist/parse.js";
import { asArray, asBuffer, asDict, asNumber, asString } from "../../plist/values.js";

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

const ARCHIVE_KEYS = ["$objects", "$top"];
const RECORD_KEYS = ["Mode", "Size", "LastModified", "Digest", "EncryptionKey", "Target"];

/** Gives nothing for a garbled record. */
export const decodeFileRecord = (blob: Buffer): FileRecord | undefined =>
  decodeUsualRecord(blob) ?? decodeAnyRecord(blob);

/** The fast way, for files and folders as phones write them. Gives nothing for anything else. */
export function decodeUsualRecord(blob: Buffer): FileRecord | undefined {
  if (!isBinaryPlist(blob)) return undefined;
  try {
    const view = new BinaryPlistView(blob);
    const [objects = -1, top = -1] = view.values(view.top, ARCHIVE_KEYS);
    const follow = (uid = -1): number => view.item(objects, view.uid(uid));
    const data = (uid: number | undefined): Buffer | undefined => {
      if (uid === undefined) return undefined;
      const object = follow(uid);
      return view.data(view.isDict(object) ? (view.values(object, ["NS.data"])[0] ?? -1) : object);
    };
    const [mode, size, modified, digest, key, target] = view.values(
      follow(view.values(top, ["root"])[0]),
      RECORD_KEYS,
    );
    if (mode === undefined || size === undefined || modified === undefined || target !== undefined)
      return undefined;
    return {
      mode: view.integer(mode),
      size: view.integer(size),
      modified: view.integer(modified),
      linkTarget: undefined,
      digest: data(digest),
      wrappedKey: data(key),
    };
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

export function decodeAnyRecord(blob: Buffer): FileRecord | undefined {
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

/** The record as an unencrypted backup has it: no key, and `digest` if one is given. Throws MALFORMED_DATA. */
export function plainRecord(blob: Buffer, digest: Buffer | undefined): Buffer {
  const archive = asDict(parsePlist(blob));
  const objects = asArray(archive?.$objects) ?? [];
  const indexOf = (reference: unknown): number => asNumber(asDict(reference)?.UID) ?? -1;
  const root = asDict(objects[indexOf(asDict(archive?.$top)?.root)]);
  if (!archive || !root) return blob;
  // Emptied and not removed, since objects refer to each other by position.
  if (objects[indexOf(root.EncryptionKey)]) objects[indexOf(root.EncryptionKey)] = "$null";
  root.EncryptionKey = undefined;
  if (digest && objects[indexOf(root.Digest)]) objects[indexOf(root.Digest)] = digest;
  return buildBinaryPlist(archive);
}
