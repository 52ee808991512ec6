import { unarchive } from "../../../plist/keyed-archive.js";
import { parsePlist } from "../../../plist/parse.js";
import { asDict, asString, type PlistDict } from "../../../plist/values.js";
import type { CardPart } from "../../model/index.js";

export type Card = Omit<CardPart, "type" | "index" | "bundleId">;

/** The root of the keyed archive in `payload_data`. Throws MALFORMED_DATA. */
export function readPayload(bytes: Buffer | null | undefined): PlistDict {
  return (bytes?.length ? asDict(unarchive(parsePlist(bytes)).root) : undefined) ?? {};
}

/** The values that are text and not blank, each once. */
export function texts(...values: unknown[]): string[] {
  return [...new Set(values.map((value) => asString(value)?.trim() ?? ""))].filter(Boolean);
}
