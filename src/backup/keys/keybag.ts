import { backupProblem, DamageError } from "../problems.js";

/** Phones use 10,000,000 and 10,000. More than this would only keep a computer busy for minutes or days. */
const MAX_PASSWORD_ROUNDS = 50_000_000;
const MAX_KEY_ROUNDS = 1_000_000;

export const WRAPPED_KEY_BYTES = 40;
export const CLASS_PREFIX_BYTES = 4;
const RECORD_HEADER_BYTES = 8;
const WRAPPED_BY_PASSWORD = 2;

export interface Derivation {
  salt: Buffer;
  rounds: number;
}

export interface Keybag {
  /** The SHA-256 step that iOS 10.2 added before the other. */
  passwordDerivation: Derivation | undefined;
  keyDerivation: Derivation;
  /** By protection class, those that the password wraps. */
  wrappedClassKeys: Map<number, Buffer>;
}

type Section = Map<string, Buffer>;

/** Reads `BackupKeyBag`. Throws BACKUP_DAMAGED, also for an absurd number of rounds. */
export function parseKeybag(bytes: Buffer): Keybag {
  const [header, ...classes] = splitSections(bytes);
  const wrappedClassKeys = new Map<number, Buffer>();
  for (const section of classes) {
    const key = section.get("WPKY");
    if (key && integer(section, "WRAP") & WRAPPED_BY_PASSWORD)
      wrappedClassKeys.set(integer(section, "CLAS"), key);
  }
  if (wrappedClassKeys.size === 0) throw keybagDamage("it holds no keys");
  return {
    passwordDerivation: header.has("DPSL")
      ? derivation(header, "DPSL", "DPIC", MAX_PASSWORD_ROUNDS)
      : undefined,
    keyDerivation: derivation(header, "SALT", "ITER", MAX_KEY_ROUNDS),
    wrappedClassKeys,
  };
}

/** The first UUID is the header's; each later one opens a class. */
function splitSections(bytes: Buffer): [Section, ...Section[]] {
  let section: Section = new Map();
  const sections: [Section, ...Section[]] = [section];
  for (let offset = 0; offset < bytes.length; ) {
    const start = offset + RECORD_HEADER_BYTES;
    const end = start > bytes.length ? start : start + bytes.readUInt32BE(offset + 4);
    if (end > bytes.length) throw keybagDamage("it is cut short");
    const tag = bytes.toString("latin1", offset, offset + 4);
    if (tag === "UUID" && section.has("UUID")) {
      section = new Map();
      sections.push(section);
    }
    section.set(tag, bytes.subarray(start, end));
    offset = end;
  }
  return sections;
}

/** A keybag that `parseKeybag` reads. */
export function buildKeybag({ passwordDerivation, keyDerivation, wrappedClassKeys }: Keybag): Buffer {
  const record = (tag: string, value: Buffer | number): Buffer[] => {
    const bytes = typeof value === "number" ? uint32(value) : value;
    return [Buffer.from(tag), uint32(bytes.length), bytes];
  };
  const section = (fields: Record<string, Buffer | number>): Buffer[] =>
    Object.entries({ UUID: 0, ...fields }).flatMap(([tag, value]) => record(tag, value));
  return Buffer.concat([
    ...section({
      SALT: keyDerivation.salt,
      ITER: keyDerivation.rounds,
      ...(passwordDerivation && { DPSL: passwordDerivation.salt, DPIC: passwordDerivation.rounds }),
    }),
    ...[...wrappedClassKeys].flatMap(([CLAS, WPKY]) => section({ CLAS, WRAP: WRAPPED_BY_PASSWORD, WPKY })),
  ]);
}

const uint32 = (value: number): Buffer => Buffer.from(value.toString(16).padStart(8, "0"), "hex");

function integer(section: Section, tag: string): number {
  const value = section.get(tag);
  if (value?.length !== 4) throw keybagDamage(`it has no valid ${tag}`);
  return value.readUInt32BE();
}

function derivation(header: Section, saltTag: string, roundsTag: string, limit: number): Derivation {
  const salt = header.get(saltTag);
  const rounds = integer(header, roundsTag);
  if (!salt || rounds === 0) throw keybagDamage(`it has no valid ${salt ? roundsTag : saltTag}`);
  if (rounds <= limit) return { salt, rounds };
  throw keybagDamage(
    `it asks for ${rounds} rounds of key derivation (${roundsTag}), and the limit is ${limit}`,
  );
}

export function keybagDamage(reason: string): DamageError {
  return new DamageError(backupProblem("bad-plist", `The keybag in Manifest.plist is damaged: ${reason}.`));
}
