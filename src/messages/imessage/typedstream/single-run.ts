import { Cursor, TAG } from "./cursor.js";
import { decodeTypedstream } from "./decode.js";
import { AttributedString, type Attributes, type Value } from "./foundation.js";

/** The type of the first string in a typedstream, which is the text. */
export const BEFORE_TEXT = Buffer.from([TAG.new, 1, 0x2b]);
/** The end of the text, the types of a run, and the number of its dictionary. */
const AFTER_TEXT = [TAG.end, TAG.new, 2, 0x69, 0x49, 1] as const;
/** Longer attributes hold a link or a guid, and never come again. */
const LONGEST_TAIL = 170;
const MOST_SHAPES = 8;

/** All of a blob but its text and the length of its one run. */
interface Shape {
  head: Buffer;
  tail: Buffer;
  attributes: Attributes;
}

const shapes: Shape[] = [];

/**
 * As `decodeTypedstream`. Four in five messages are one plain run, and differ only in their text,
 * so a blob with the same bytes around its text as an earlier one need not be decoded again.
 */
export function decodeMessageBody(bytes: Buffer): Value {
  for (const { head, tail, attributes } of shapes) {
    const tailStart = bytes.length - tail.length;
    if (
      tailStart <= head.length ||
      tail.compare(bytes, tailStart) !== 0 ||
      head.compare(bytes, 0, head.length) !== 0
    )
      continue;
    const cursor = new Cursor(bytes, head.length);
    const text = readRun(cursor);
    if (text && cursor.remaining === tail.length)
      return new AttributedString(text, [{ start: 0, length: text.length, attributes }]);
  }
  const value = decodeTypedstream(bytes);
  if (value instanceof AttributedString && value.runs.length === 1) remember(bytes, value);
  return value;
}

function remember(bytes: Buffer, { text, runs: [run] }: AttributedString): void {
  const textStart = bytes.indexOf(BEFORE_TEXT) + BEFORE_TEXT.length;
  const cursor = new Cursor(bytes, textStart);
  // An attribute that is the text itself is stored as a reference to it.
  if (
    !run ||
    ![...run.attributes.values()].every((value) => typeof value === "number") ||
    run.attributes.has(text)
  )
    return;
  if (readRun(cursor) !== text || cursor.remaining > LONGEST_TAIL) return;
  const [head, tail] = [bytes.subarray(0, textStart), bytes.subarray(bytes.length - cursor.remaining)];
  shapes.unshift({ head: Buffer.from(head), tail: Buffer.from(tail), attributes: run.attributes });
  shapes.length = Math.min(shapes.length, MOST_SHAPES);
}

/** The text, if a run that covers all of it follows. */
function readRun(cursor: Cursor): string | undefined {
  const text = cursor.string(false);
  for (const byte of AFTER_TEXT) if (!cursor.takes(byte)) return undefined;
  return cursor.integer(false) === text.length ? text : undefined;
}
