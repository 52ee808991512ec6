import { IbackupError } from "./errors.js";

function encodingOf(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  return bytes[0] === 0xfe && bytes[1] === 0xff ? "utf-16be" : "utf-8";
}

/** Decodes a text file as editors save it: UTF-8 with or without a BOM, or UTF-16 with one. */
export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

/** Encodes text as the file with the bytes `original` was: in its encoding, and with its BOM. */
export function encodeLike(original: Uint8Array, text: string): Buffer {
  const encoding = encodingOf(original);
  if (encoding === "utf-8") return Buffer.from(original[0] === 0xef ? `\uFEFF${text}` : text);
  const bytes = Buffer.from(`\uFEFF${text}`, "utf16le");
  return encoding === "utf-16be" ? bytes.swap16() : bytes;
}

/** The first line of a file that holds a password. A guess at its encoding would give another password. */
export function firstLine(bytes: Uint8Array, what = "The password file"): string {
  const text = decodeText(bytes);
  const line = text.split(/\r|\n/, 1)[0] ?? "";
  const isGarbled = line.includes("\uFFFD") && !encodeLike(bytes, text).equals(bytes);
  if (!isGarbled && !/\0|^\{\\rtf1/.test(line)) return line;
  throw new IbackupError("PASSWORD_REQUIRED", `${what} is not plain UTF-8 text.`, {
    hint: "Save the password as plain text in UTF-8, or type it at the prompt.",
  });
}

/** A name as it is compared: case, the form of accents and the kind of apostrophe or space do not matter. */
export const foldName = (name: string): string =>
  name.normalize("NFKC").replace(/[‘’]/g, "'").trim().toLowerCase();

/** The known word that is closest to a mistyped one, if any is close. */
export function closestWord(word: string, known: readonly string[]): string | undefined {
  const ranked = known
    .map((name) => ({ name, distance: editDistance(word, name) }))
    .sort((a, b) => a.distance - b.distance);
  return ranked[0] && ranked[0].distance <= Math.max(2, word.length / 3) ? ranked[0].name : undefined;
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (const [i, letter] of [...a].entries()) {
    const next = [i + 1];
    for (const [j, other] of [...b].entries()) {
      next.push(
        Math.min((next[j] ?? 0) + 1, (row[j + 1] ?? 0) + 1, (row[j] ?? 0) + (letter === other ? 0 : 1)),
      );
    }
    row = next;
  }
  return row.at(-1) ?? 0;
}
