import fc from "fast-check";
import { hasCode } from "../../src/core/errors.js";

/** One of the blobs with a few bytes changed, dropped or added, and perhaps cut short. */
export function mutated(blobs) {
  const byte = fc.oneof(fc.integer({ min: 0x80, max: 0x99 }), fc.nat(255));
  const change = fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 }));
  return fc
    .tuple(
      fc.constantFrom(...blobs),
      fc.array(change, { minLength: 1, maxLength: 4 }),
      fc.option(fc.nat(), { freq: 2 }),
    )
    .map(([blob, changes, cut]) => {
      const bytes = [...blob];
      for (const [at, dropped, added] of changes) bytes.splice(at % blob.length, dropped, ...added);
      return Buffer.from(cut % 2 ? bytes.slice(0, cut % blob.length) : bytes);
    });
}

export function outcome(decode, bytes) {
  try {
    return { value: decode(bytes) };
  } catch (error) {
    if (!hasCode(error, "MALFORMED_DATA")) throw error;
    return "malformed";
  }
}
