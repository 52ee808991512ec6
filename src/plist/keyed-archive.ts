import { IbackupError } from "../core/errors.js";
import { MAX_PLIST_DEPTH } from "./parse.js";
import {
  APPLE_EPOCH_MS,
  asArray,
  asBuffer,
  asDict,
  asNumber,
  asString,
  type PlistDict,
  type PlistValue,
} from "./values.js";

/**
 * Resolves a parsed NSKeyedArchiver plist into plain values and returns its `$top`, where the
 * main object is usually `root`.
 *
 * Dictionaries, arrays, sets, strings, data and dates become their plist types, URLs and UUIDs
 * strings. Any other object keeps its fields, with its class name in `$class`. Shared objects
 * stay shared, and a reference that would close a cycle is null. Throws MALFORMED_DATA.
 */
export function unarchive(archive: PlistValue): PlistDict {
  const objects = asArray(asDict(archive)?.$objects);
  const top = asDict(asDict(archive)?.$top);
  if (!objects || !top) throw malformed("it has no $objects or no $top");
  const resolved = new Map<number, PlistValue>();

  const resolve = (value: PlistValue | undefined, depth: number): PlistValue => {
    if (depth > MAX_PLIST_DEPTH) throw malformed(`it is nested deeper than ${MAX_PLIST_DEPTH} levels`);
    if (Array.isArray(value)) return value.map((item) => resolve(item, depth + 1));
    const dict = asDict(value);
    if (!dict) return value ?? null;
    const index = asNumber(dict.UID ?? dict.CF$UID);
    if (index === undefined) return toPlain(resolveFields(dict, depth));
    if (resolved.has(index)) return resolved.get(index) ?? null;
    if (objects[index] === undefined) throw malformed(`object ${index} does not exist`);
    resolved.set(index, null);
    const object = index === 0 ? null : resolve(objects[index], depth + 1);
    resolved.set(index, object);
    return object;
  };

  const resolveFields = (dict: PlistDict, depth: number): PlistDict => {
    const fields: PlistDict = {};
    for (const key of Object.keys(dict)) fields[key] = resolve(dict[key], depth + 1);
    return fields;
  };

  return resolveFields(top, 0);
}

function toPlain(fields: PlistDict): PlistValue {
  if (fields.$classname !== undefined) return fields.$classname;
  const items = asArray(fields["NS.objects"]);
  const keys = asArray(fields["NS.keys"]);
  if (items && keys) {
    const name = (key: PlistValue): string => (typeof key === "object" ? "" : String(key));
    return Object.fromEntries(keys.map((key, i) => [name(key), items[i] ?? null]));
  }
  const seconds = asNumber(fields["NS.time"]);
  if (seconds !== undefined) return new Date(APPLE_EPOCH_MS + seconds * 1000);
  const uuid = asBuffer(fields["NS.uuidbytes"])?.toString("hex").toUpperCase();
  if (uuid) return uuid.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
  const relative = asString(fields["NS.relative"]);
  if (relative !== undefined) {
    const base = asString(fields["NS.base"]);
    return base && URL.canParse(relative, base) ? new URL(relative, base).href : relative;
  }
  return items ?? fields["NS.string"] ?? fields["NS.data"] ?? fields;
}

function malformed(reason: string): IbackupError {
  return new IbackupError("MALFORMED_DATA", `A keyed archive is malformed: ${reason}.`);
}
