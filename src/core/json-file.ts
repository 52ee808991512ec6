import { readIfPresent, writeDurably } from "./files.js";
import { decodeText } from "./text.js";

/** The object in a JSON file: `undefined` if there is no file, and no fields if it is garbled. */
export function readJsonObject(path: string): Record<string, unknown> | undefined {
  const bytes = readIfPresent(path);
  if (!bytes) return undefined;
  try {
    return { ...JSON.parse(decodeText(bytes)) };
  } catch {
    return {};
  }
}

export function writeJson(path: string, value: object): void {
  writeDurably(path, `${JSON.stringify(value, undefined, 2)}\n`);
}
