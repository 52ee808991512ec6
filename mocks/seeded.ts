import { createHash } from "node:crypto";

type Label = string | number;

/** Bytes that look random and depend on the labels alone. */
export function seededBytes(length: number, ...labels: Label[]): Buffer {
  return createHash("shake256", { outputLength: length }).update(labels.join("\0")).digest();
}

export function seededHex(length: number, ...labels: Label[]): string {
  return seededBytes(length, ...labels)
    .toString("hex", 0, length / 2)
    .toUpperCase();
}

export function seededUuid(...labels: Label[]): string {
  return seededHex(32, ...labels).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}

/** Spreads the bits of a 32-bit number. */
export function scramble(value: number): number {
  const first = Math.imul(value ^ (value >>> 16), 0x7feb352d);
  const second = Math.imul(first ^ (first >>> 15), 0x846ca68b);
  return (second ^ (second >>> 16)) >>> 0;
}

/** Gives whole numbers from 0 up to but not including `limit`. */
export function seededNumbers(...labels: Label[]): (limit: number) => number {
  let state = seededBytes(4, ...labels).readUInt32LE();
  return (limit) => {
    state = (state + 0x9e3779b9) >>> 0;
    return Math.floor((scramble(state) / 2 ** 32) * limit);
  };
}
