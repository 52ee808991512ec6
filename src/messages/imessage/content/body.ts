import { IbackupError } from "../../../core/errors.js";
import { decodeText } from "../../../core/text.js";
import { unarchive } from "../../../plist/keyed-archive.js";
import { isBinaryPlist, parsePlist } from "../../../plist/parse.js";
import { asDict, asString } from "../../../plist/values.js";
import { TAG } from "../typedstream/cursor.js";
import { AttributedString } from "../typedstream/foundation.js";
import { BEFORE_TEXT, decodeMessageBody } from "../typedstream/single-run.js";

/** Reads `attributedBody` in any of its three forms. Throws MALFORMED_DATA. */
export function decodeBody(bytes: Buffer): AttributedString {
  const value = bytes[0] === 0x04 ? decodeMessageBody(bytes) : decodeRareForm(bytes);
  if (value instanceof AttributedString) return value;
  if (typeof value === "string") return AttributedString.plain(value);
  throw new IbackupError("MALFORMED_DATA", "The body holds no text.");
}

function decodeRareForm(bytes: Buffer): string | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return decodeText(bytes);
  return isBinaryPlist(bytes) ? asString(asDict(unarchive(parsePlist(bytes)).root)?.NSString) : undefined;
}

/** As much of the text as a damaged typedstream still has. */
export function salvageText(bytes: Buffer): string | null {
  const marker = bytes.indexOf(BEFORE_TEXT);
  const head = marker + BEFORE_TEXT.length;
  const width = bytes[head] === TAG.int16 ? 2 : bytes[head] === TAG.int32 ? 4 : 0;
  const start = head + 1 + width;
  if (marker < 0 || start >= bytes.length) return null;
  const length = width ? bytes.readUIntLE(head + 1, width) : bytes.readUInt8(head);
  const text = bytes.toString("utf8", start, start + length);
  // If the length is what is wrong, the text ends where the bytes stop being UTF-8.
  return (bytes[start + length] === TAG.end ? text : text.split("\uFFFD")[0]) || null;
}
