import { isoOrNull } from "../../../core/time/iso.js";
import { unarchive } from "../../../plist/keyed-archive.js";
import { parsePlist } from "../../../plist/parse.js";
import {
  APPLE_EPOCH_MS,
  asArray,
  asBuffer,
  asDict,
  asNumber,
  asString,
  type PlistDict,
  type PlistValue,
} from "../../../plist/values.js";
import type { MessageEdit, Translation } from "../../model/index.js";
import { decodeBody } from "./body.js";
import { toRuns } from "./runs.js";

/** The keys of edits, unsent parts and translations. */
export const SUMMARY_KEYS = ["ec", "rp", "tmp"] as const;

export interface Summary {
  edits: MessageEdit[];
  unsentParts: number[];
  translations: Map<number, Translation>;
  /** Of a call: 0 for SharePlay alone, 1 for audio and 2 for video. */
  callMode: number | undefined;
}

/** Reads `message_summary_info`. Throws MALFORMED_DATA. */
export function readSummary(bytes: Buffer): Summary {
  const { ec, rp, tmp, conversationAVMode } = asDict(parsePlist(bytes)) ?? {};
  const unsentParts = [...new Set(asArray(rp)?.flatMap((part) => asNumber(part) ?? []))];
  const archive = asBuffer(tmp);
  return {
    edits: byPart(ec)
      .filter(([part]) => !unsentParts.includes(part))
      .flatMap(([part, versions]) => versions.flatMap((version) => toEdit(part, version))),
    unsentParts,
    translations: new Map(archive ? byPart(unarchive(parsePlist(archive)).root).flatMap(toTranslation) : []),
    callMode: asNumber(conversationAVMode),
  };
}

/** Objects list their integer keys in ascending order, whatever the order in the plist. */
function byPart(value: PlistValue | undefined): [number, PlistDict[]][] {
  return Object.entries(asDict(value) ?? {})
    .filter(([key]) => /^\d+$/.test(key))
    .map(([key, items]) => [
      Number(key),
      (asArray(items) ?? []).map(asDict).filter((item) => item !== undefined),
    ]);
}

function toEdit(part: number, { d, t }: PlistDict): MessageEdit[] {
  const bytes = asBuffer(t);
  if (!bytes) return [];
  const { text, runs } = decodeBody(bytes);
  const seconds = asNumber(d);
  return [
    {
      part,
      editedAt: seconds ? isoOrNull(Math.floor(APPLE_EPOCH_MS + seconds * 1000)) : null,
      text,
      runs: runs.flatMap(({ start, length, attributes }) =>
        toRuns(text.slice(start, start + length), attributes),
      ),
    },
  ];
}

function toTranslation([part, versions]: [number, PlistDict[]]): [number, Translation][] {
  const { translatedText, translationLanguage } = versions.at(-1) ?? {};
  const text = asString(asDict(translatedText)?.NSString);
  return text ? [[part, { text, language: asString(translationLanguage) ?? null }]] : [];
}
