/** Apple counts time from here. */
export const APPLE_EPOCH_MS = Date.UTC(2001, 0, 1);

/** Integers beyond 2^53 are bigints. A keyed archive's reference is the dictionary `{ UID: n }`. */
export type PlistValue = string | number | bigint | boolean | null | Date | Buffer | PlistValue[] | PlistDict;

/** A key whose value is `undefined` is left out when the dictionary is written. */
export interface PlistDict {
  [key: string]: PlistValue | undefined;
}

// Each of these gives the value if it has that type, else `undefined`.

export function asDict(value: unknown): PlistDict | undefined {
  const isPlain =
    typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
  return isPlain ? (value as PlistDict) : undefined;
}

export function asArray(value: PlistValue | undefined): PlistValue[] | undefined {
  return Array.isArray(value) ? value : undefined;
}

export function asString(value: unknown): string | undefined {
  return typeof value === "string" ? value : undefined;
}

/** A bigint is rounded to the nearest number. */
export function asNumber(value: unknown): number | undefined {
  if (typeof value === "bigint") return Number(value);
  return typeof value === "number" && Number.isFinite(value) ? value : undefined;
}

export function asBuffer(value: unknown): Buffer | undefined {
  return Buffer.isBuffer(value) ? value : undefined;
}

export function asDate(value: unknown): Date | undefined {
  return value instanceof Date && !Number.isNaN(value.getTime()) ? value : undefined;
}
