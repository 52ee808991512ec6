/** A signed integer. A bare `bigint` is an unsigned one, and a `number` a double. */
export class Int64 {
  constructor(readonly value: bigint) {}
}

export class Uuid {
  constructor(readonly bytes: Buffer) {}
}

export type XpcValue =
  null | boolean | Int64 | bigint | number | Date | Buffer | string | Uuid | XpcValue[] | XpcDict;

export interface XpcDict {
  [key: string]: XpcValue;
}

export const TYPE = {
  null: 0x1000,
  bool: 0x2000,
  int64: 0x3000,
  uint64: 0x4000,
  double: 0x5000,
  date: 0x7000,
  data: 0x8000,
  string: 0x9000,
  uuid: 0xa000,
  array: 0xe000,
  dictionary: 0xf000,
} as const;

export const NANOSECONDS_PER_MS = 1_000_000n;

export const paddingAfter = (length: number): number => -length & 3;
