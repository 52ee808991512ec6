/** Decodes a text file as editors save it: UTF-8 with or without a BOM, or UTF-16 with one. */
export function decodeText(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder("utf-16le").decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder("utf-16be").decode(bytes);
  return new TextDecoder().decode(bytes);
}

/** The first line of a text file, such as one that holds a password. */
export function firstLine(bytes: Uint8Array): string {
  return decodeText(bytes).split(/\r|\n/, 1)[0] ?? "";
}
