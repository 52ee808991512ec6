import { isCorruption } from "../../backup/sqlite-file.js";

/**
 * Runs `read` on the row ids from `first` to `last`. Where it meets a damaged page, it tries each half
 * in turn, so that only the rows on that page are lost. Says whether all went well.
 */
export function readAroundDamage(
  first: number,
  last: number,
  read: (first: number, last: number) => void,
): boolean {
  try {
    read(first, last);
    return true;
  } catch (error) {
    if (!isCorruption(error)) throw error;
  }
  const middle = Math.floor((first + last) / 2);
  if (first < last) {
    readAroundDamage(first, middle, read);
    readAroundDamage(middle + 1, last, read);
  }
  return false;
}
