import { asDict, type PlistDict } from "../../../plist/values.js";

/** Undefined if the bytes are not JSON, or not an object. */
export function parseJsonObject(bytes: Buffer): PlistDict | undefined {
  try {
    return asDict(JSON.parse(bytes.toString()));
  } catch {
    return undefined;
  }
}

/** The objects in what should be an array of them. */
export function jsonObjects(value: unknown): PlistDict[] {
  return Array.isArray(value) ? value.map(asDict).filter((item) => item !== undefined) : [];
}
