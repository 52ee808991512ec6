import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { PRIVATE_FILE } from "../../core/files.js";
import { errnoOf } from "../../core/system-errors.js";
import type { PhoneLayout } from "../../store/layout.js";

/**
 * Whether a piece of advice applies and has not been given since it began to, as when a store is moved to
 * another disk. An empty file remembers it; if that cannot be written, the advice is given again.
 */
export async function isNews(
  { state }: PhoneLayout,
  topic: "unencrypted" | "no-hard-links" | "no-index",
  applies: boolean,
): Promise<boolean> {
  const mark = join(state, `told-${topic}`);
  try {
    await (applies ? writeFile(mark, "", { flag: "wx", mode: PRIVATE_FILE }) : rm(mark, { force: true }));
  } catch (error) {
    if (errnoOf(error) === "EEXIST") return false;
  }
  return applies;
}
