// A pull of the messages alone drops the other payloads as they arrive. The phone checks by name that the host
// has every file, so their names are kept: in staging as slots without a file, and at rest in one list.
import { readFileSync } from "node:fs";
import { OMITTED_LIST } from "../../backup/shape.js";
import { ifPresent } from "../../core/files.js";

/** The list has a line for each folder: its path, then the names, with spaces between. */
export class OmittedList {
  readonly #lines = new Map<string, string>();

  /** A backup has no list, and omits nothing. */
  constructor(root: string) {
    const text = ifPresent(() => readFileSync(`${root}/${OMITTED_LIST}`, "latin1")) ?? "";
    for (const line of text.split("\n"))
      if (line !== "") this.#lines.set(line.slice(0, line.indexOf(" ")), line);
  }

  namesIn(folder: string): string[] {
    return this.#lines.get(folder)?.split(" ").slice(1) ?? [];
  }
}

export const omittedLine = (folder: string, names: readonly string[]): Buffer =>
  Buffer.from(names.length === 0 ? "" : `${folder} ${names.join(" ")}\n`);
