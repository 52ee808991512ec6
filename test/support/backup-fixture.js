// Writes backups in every format that the reader knows. Shares no code with it.
import { createCipheriv, createHash, pbkdf2Sync } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import Database from "better-sqlite3";
import { build, buildBinary } from "plist";

// SQLite reads this when it is first loaded, which in a test may be here and not in the reader.
process.env.SQLITE_USE_URI ??= "1";

export const UDID = "00008110-000A1B2C3D4E5F60";
export const MODIFIED = new Date("2024-05-06T07:08:09Z");
const MODES = { file: 0o100644, directory: 0o040755, symlink: 0o120755 };
const FLAGS = { file: 1, directory: 2, symlink: 4 };
const CLASSES = [4, 3, 2, 1];

export const hash = (name, bytes) => createHash(name).update(bytes).digest();
export const sha256 = (bytes) => hash("sha256", bytes).toString("hex");
export const fileId = (domain, path) => hash("sha1", `${domain}-${path}`).toString("hex");
export const payloadPath = (folder, domain, path) =>
  join(folder, fileId(domain, path).slice(0, 2), fileId(domain, path));
/** The same bytes for the same seed. */
export const noise = (length, seed = "") =>
  createCipheriv("aes-256-ctr", hash("sha256", seed), Buffer.alloc(16)).update(Buffer.alloc(length));

const number = (bytes, value) =>
  Buffer.from(
    BigInt(value)
      .toString(16)
      .padStart(bytes * 2, "0"),
    "hex",
  );
const classKey = (protectionClass) => hash("sha256", `class ${protectionClass}`);
const wrap = (key, secret) => createCipheriv("id-aes256-wrap", key, Buffer.alloc(8, 0xa6)).update(secret);

export const wrappedKey = (key, protectionClass = 3) =>
  Buffer.concat([number(4, protectionClass).reverse(), wrap(classKey(protectionClass), key)]);
export const cipherFor = (key) => createCipheriv("aes-256-cbc", key, Buffer.alloc(16));
export const MANIFEST_KEY = hash("sha256", "manifest");

export function encrypt(key, bytes) {
  const cipher = cipherFor(key);
  return Buffer.concat([cipher.update(bytes), cipher.final()]);
}

export const keybagRecords = (records) =>
  Buffer.concat(
    records.flatMap(([tag, value]) => {
      const bytes = typeof value === "number" ? number(4, value) : value;
      return [Buffer.from(tag), number(4, bytes.length), bytes];
    }),
  );

/** `stated` overrides the rounds that the keybag claims. `legacy` leaves out the step that iOS 10.2 added. */
export function keybag(password, { legacy = false, stated = {} } = {}) {
  const [salt, passwordSalt] = [noise(20, "salt"), noise(20, "password salt")];
  const secret = legacy ? password : pbkdf2Sync(password, passwordSalt, 20, 32, "sha256");
  const wrapping = pbkdf2Sync(secret, salt, 10, 32, "sha1");
  const header = { VERS: 3, TYPE: 1, UUID: noise(16), WRAP: 0, SALT: salt, ITER: 10 };
  const added = legacy ? {} : { DPWT: 1, DPIC: 20, DPSL: passwordSalt };
  const classes = CLASSES.map((CLAS) => ({
    UUID: noise(16, `${CLAS}`),
    CLAS,
    WRAP: 2,
    KTYP: 0,
    WPKY: wrap(wrapping, classKey(CLAS)),
  }));
  return keybagRecords([{ ...header, ...added, ...stated }, ...classes].flatMap(Object.entries));
}

/** An archived MBFile with the keys that a phone writes. */
export function fileRecord({ path, type = "file", size = 0, modifiedAt = MODIFIED, target, sha1, key }) {
  const objects = ["$null", undefined];
  const refer = (object) => ({ UID: objects.push(object) - 1 });
  const classOf = (...names) => refer({ $classname: names[0], $classes: [...names, "NSObject"] });
  const seconds = modifiedAt.getTime() / 1000;
  objects[1] = {
    ...{
      LastModified: seconds,
      LastStatusChange: seconds,
      Birth: seconds,
      Flags: 0,
      GroupID: 501,
      UserID: -2,
    },
    ...{ RelativePath: refer(path), Size: size, InodeNumber: 123456, Mode: MODES[type], ProtectionClass: 3 },
    ...(key && { EncryptionKey: refer({ "NS.data": key, $class: classOf("NSMutableData", "NSData") }) }),
    ...(sha1 && { Digest: refer(sha1) }),
    ...(target && { Target: refer(target) }),
    $class: classOf("MBFile"),
  };
  return Buffer.from(
    buildBinary({
      $version: 100000,
      $archiver: "NSKeyedArchiver",
      $top: { root: { UID: 1 } },
      $objects: objects,
    }),
  );
}

export function mbdb(rows) {
  const string = (value) =>
    value === undefined
      ? number(2, 0xffff)
      : Buffer.concat([number(2, Buffer.byteLength(value)), Buffer.from(value)]);
  const records = rows.flatMap(
    ({
      domain,
      path,
      type = "file",
      size = 0,
      modifiedAt = MODIFIED,
      target,
      sha1,
      key,
      attributes = [],
    }) => [
      ...[domain, path, target, sha1, key].map(string),
      ...[number(2, MODES[type]), number(8, 7), number(4, 501), number(4, 501)],
      ...[number(4, modifiedAt.getTime() / 1000), number(4, 1), number(4, 2), number(8, size)],
      ...[number(1, 3), number(1, attributes.length), ...attributes.flat().map(string)],
    ],
  );
  return Buffer.concat([Buffer.from("mbdb\x05\x00"), ...records]);
}

/** `rows` can be a generator of millions. A row's `record` replaces the one made from its other fields. */
export function writeManifestDb(path, rows) {
  const database = new Database(path).unsafeMode();
  database.exec(`PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA user_version = 2; BEGIN;
    CREATE TABLE Files (fileID TEXT PRIMARY KEY, domain TEXT, relativePath TEXT, flags INTEGER, file BLOB);
    CREATE TABLE Properties (key TEXT PRIMARY KEY, value BLOB)`);
  const insert = database.prepare("INSERT INTO Files VALUES (?, ?, ?, ?, ?)");
  for (const row of rows) {
    insert.run(
      row.id ?? fileId(row.domain, row.path),
      row.domain,
      row.path,
      FLAGS[row.type ?? "file"],
      row.record ?? fileRecord(row),
    );
  }
  database.exec(`CREATE INDEX FilesDomainIdx ON Files(domain); CREATE INDEX FilesRelativePathIdx ON Files(relativePath);
    CREATE INDEX FilesFlagsIdx ON Files(flags); COMMIT; PRAGMA journal_mode = WAL`);
  database.close();
}

export function writePlists(
  folder,
  { password, format = "db", name = "Test iPhone", date = MODIFIED, state = "finished", stated },
) {
  const manifest = {
    IsEncrypted: password !== undefined,
    BackupKeyBag: keybag(password ?? "", { legacy: format !== "db", stated }),
    ...(password !== undefined && format === "db" && { ManifestKey: wrappedKey(MANIFEST_KEY, 4) }),
    Lockdown: {
      UniqueDeviceID: UDID,
      DeviceName: name,
      ProductType: "iPhone16,1",
      ProductVersion: format === "mbdb" ? "9.3" : "18.3",
    },
  };
  writeFileSync(join(folder, "Manifest.plist"), buildBinary(manifest));
  writeFileSync(join(folder, "Status.plist"), buildBinary({ SnapshotState: state, Date: date }));
  writeFileSync(join(folder, "Info.plist"), build({ "Device Name": name, "Target Identifier": UDID }));
}

/**
 * Writes a backup into `folder`. Each file is `{ domain, path, content }`, optionally with `type`, `size`,
 * `modifiedAt`, `target`, `digest: true`, `id` or `record`. `format` is "db", "mbdb", or "db-10.1" for a
 * manifest that stays plain over encrypted payloads.
 */
export function writeBackup(folder, files, options = {}) {
  const { password, format = "db" } = options;
  mkdirSync(folder, { recursive: true });
  const rows = files.map((file, index) => {
    if (file.content === undefined) return file;
    const plain = Buffer.from(file.content);
    const id = fileId(file.domain, file.path);
    const key = password === undefined ? undefined : hash("sha256", `${id}${password}`);
    const stored = key ? encrypt(key, plain) : plain;
    const path = format === "mbdb" ? join(folder, id) : payloadPath(folder, file.domain, file.path);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, stored);
    return {
      size: plain.length,
      sha1: file.digest && hash("sha1", stored),
      key: key && wrappedKey(key, CLASSES[index % CLASSES.length]),
      ...file,
    };
  });
  const manifest = join(folder, format === "mbdb" ? "Manifest.mbdb" : "Manifest.db");
  if (format === "mbdb") writeFileSync(manifest, mbdb(rows));
  else writeManifestDb(manifest, rows);
  if (format === "db" && password !== undefined)
    writeFileSync(manifest, encrypt(MANIFEST_KEY, readFileSync(manifest)));
  writePlists(folder, options);
  return folder;
}

/** The SHA-256 of every file below a folder, by relative path. */
export function hashTree(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );
  const paths = files.map((entry) => join(entry.parentPath, entry.name));
  return Object.fromEntries(paths.map((path) => [path.slice(folder.length + 1), sha256(readFileSync(path))]));
}

/** What a store would have recorded of a folder. */
export const checksumsOf = (folder, more) =>
  Object.entries(hashTree(folder)).map(([path, sha256]) => ({
    path,
    sha256,
    size: statSync(join(folder, path)).size,
    ...more,
  }));

export function flipBit(path, offset) {
  const bytes = readFileSync(path);
  bytes[offset < 0 ? bytes.length + offset : offset] ^= 1;
  writeFileSync(path, bytes);
}

export const PASSWORD = "correct horse";
export const PHOTO = {
  domain: "CameraRollDomain",
  path: "Media/DCIM/100APPLE/IMG_0001.JPG",
  content: noise(1_300_001),
};
export const SETTINGS = {
  domain: "HomeDomain",
  path: "Library/Preferences/settings.plist",
  content: noise(700, "s"),
  digest: true,
};
export const NOTE = {
  domain: "AppDomain-com.example.notes",
  path: "Documents/note.txt",
  content: "Buy milk",
};

/** A small phone: content of every awkward length, a folder, a link, and a database whose size is not its length. */
export const FILES = [
  { domain: "HomeDomain", path: "", type: "directory" },
  { domain: "HomeDomain", path: "Library", type: "directory", modifiedAt: new Date("2020-01-02T03:04:05Z") },
  { domain: "HomeDomain", path: "Library/link", type: "symlink", target: "/private/var/mobile/elsewhere" },
  { domain: "HomeDomain", path: "Library/empty", content: "", digest: true },
  { domain: "HomeDomain", path: "Library/one-block", content: Buffer.alloc(16, 16) },
  { domain: "HomeDomain", path: "Library/SMS/sms.db", content: noise(8192, "db"), size: 20480 },
  { domain: "HomeDomain", path: "Library/Cafe\u0301 ☕.txt", content: "decomposed" },
  PHOTO,
  SETTINGS,
  NOTE,
];

/** Every pairing of manifest format and encryption, for `describe.each`. */
export const KINDS = [
  { kind: "a plain backup" },
  { kind: "an encrypted backup", password: PASSWORD },
  { kind: "an encrypted backup of iOS 10.1", password: PASSWORD, format: "db-10.1" },
  { kind: "a plain backup of iOS 9", format: "mbdb" },
  { kind: "an encrypted backup of iOS 9", password: PASSWORD, format: "mbdb" },
];
