import { createHash } from "node:crypto";
import { unarchive } from "../../src/plist/keyed-archive.js";
import { parsePlist } from "../../src/plist/parse.js";
import { asBuffer, asDict, asNumber, asString } from "../../src/plist/values.js";
import { type Encodable, encodeBinary, Uid } from "../wire/encode-binary.js";
import { type Entry, plainChunks } from "./entry.js";
import type { Keybag } from "./keybag.js";

export const FLAGS = { file: 1, folder: 2, link: 4 } as const;
const MODES = { file: 0o100644, folder: 0o040755, link: 0o120755 } as const;
const UNTIL_FIRST_UNLOCK = 3;
const MOBILE_USER = 501;
const WITHOUT_DIGEST = /^(CameraRollDomain|MediaDomain|TonesDomain)$|-/;

/** A row of the table Files. */
export interface Row {
  fileID: string;
  domain: string;
  relativePath: string;
  flags: number;
  file: Buffer;
}

/** What a manifest says of an entry. A file's bytes are not in it. */
export interface Recorded extends Entry {
  readonly digest: Buffer | undefined;
  readonly wrappedKey: Buffer | undefined;
}

const keyLabel = ({ id, modified }: Entry): string => `${id} ${modified}`;

/** A file as a backup holds it: encrypted if there is a keybag. */
export function storedChunks(file: Entry, keybag: Keybag | undefined): Iterable<Buffer> {
  return keybag ? keybag.encrypt(keyLabel(file), plainChunks(file)) : plainChunks(file);
}

export function storedSize({ size }: Entry, keybag: Keybag | undefined): number {
  return keybag ? size - (size % 16) + 16 : size;
}

export function digestOf(algorithm: "sha1" | "sha256", chunks: Iterable<Buffer>): Buffer {
  const hash = createHash(algorithm);
  for (const chunk of chunks) hash.update(chunk);
  return hash.digest();
}

/** The MBFile archive of an entry. */
export function writeRecord(entry: Entry, keybag: Keybag | undefined): Buffer {
  const objects: Encodable[] = ["$null", null];
  const refer = (object: Encodable): Uid => new Uid(objects.push(object) - 1);
  const isFile = entry.kind === "file";
  const hasDigest = isFile && !WITHOUT_DIGEST.test(entry.domain);
  const wrappedKey = isFile ? keybag?.wrappedKey(keyLabel(entry), UNTIL_FIRST_UNLOCK) : undefined;
  objects[1] = {
    LastModified: entry.modified,
    Flags: 0,
    GroupID: MOBILE_USER,
    LastStatusChange: entry.modified,
    RelativePath: refer(entry.path),
    Birth: entry.modified,
    Size: entry.size,
    InodeNumber: Number.parseInt(entry.id.slice(0, 7), 16),
    Mode: MODES[entry.kind],
    UserID: MOBILE_USER,
    ProtectionClass: isFile ? UNTIL_FIRST_UNLOCK : 0,
    Target: entry.kind === "link" ? refer(String(entry.data)) : undefined,
    Digest: hasDigest ? refer(digestOf("sha1", storedChunks(entry, keybag))) : undefined,
    EncryptionKey:
      wrappedKey &&
      refer({
        "NS.data": wrappedKey,
        $class: refer({ $classname: "NSMutableData", $classes: ["NSMutableData", "NSData", "NSObject"] }),
      }),
    $class: refer({ $classname: "MBFile", $classes: ["MBFile", "NSObject"] }),
  };
  return encodeBinary({
    $version: 100_000,
    $archiver: "NSKeyedArchiver",
    $top: { root: new Uid(1) },
    $objects: objects,
  });
}

export function readRecord({ fileID, domain, relativePath, flags, file }: Row): Recorded {
  const record = asDict(unarchive(parsePlist(file)).root) ?? {};
  const target = asString(record.Target);
  return {
    id: fileID,
    domain,
    path: relativePath,
    kind: flags & FLAGS.file ? "file" : flags & FLAGS.folder ? "folder" : "link",
    size: asNumber(record.Size) ?? 0,
    modified: asNumber(record.LastModified) ?? 0,
    data: target === undefined ? undefined : Buffer.from(target),
    digest: asBuffer(record.Digest),
    wrappedKey: asBuffer(record.EncryptionKey),
  };
}
