import type { PlistValue as LibraryValue } from "plist";
import { bplistCreator, plistPackage } from "./packages.js";
import { asDict, type PlistValue } from "./values.js";
import { writeXmlPlist } from "./xml-writer.js";

export function buildXmlPlist(value: PlistValue): Buffer {
  return Buffer.from(writeXmlPlist(value));
}

export function buildBinaryPlist(value: PlistValue): Buffer {
  const bytes = plistPackage().buildBinary(rebuild(value, (leaf) => leaf) as LibraryValue);
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** A number to write as a real even when it is whole, as protocol version 2.0 must be. */
export class Real {
  constructor(readonly value: number) {}
}

export type PlistWithReals =
  PlistValue | Real | PlistWithReals[] | { [key: string]: PlistWithReals | undefined };

/** For small messages only: bplist-creator, which alone writes whole reals, takes quadratic time. */
export function buildBinaryPlistWithReals(value: PlistWithReals): Buffer {
  const creator = bplistCreator();
  return creator(rebuild(value, (leaf) => (leaf instanceof Real ? new creator.Real(leaf.value) : leaf)));
}

/** Copies the containers without their `undefined` values, which the binary writers refuse. */
function rebuild(value: unknown, mapLeaf: (leaf: unknown) => unknown): unknown {
  if (Array.isArray(value)) return value.map((item) => rebuild(item, mapLeaf));
  const dict = asDict(value);
  if (!dict) return mapLeaf(value);
  const present = Object.entries(dict).filter(([, item]) => item !== undefined);
  return Object.fromEntries(present.map(([key, item]) => [key, rebuild(item, mapLeaf)]));
}
