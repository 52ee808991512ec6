import { join } from "node:path";
import { IbackupError } from "../core/errors.js";
import { readJsonObject, writeJson } from "../core/json-file.js";
import { PRIVATE_NAME } from "./layout.js";

const STORE_FORMAT = 1;

const formatFile = (store: string): string => join(store, PRIVATE_NAME, "format.json");

/** Whether the folder is a store yet. Refuses one that this release cannot understand. */
export function checkFormat(store: string): boolean {
  const format = readJsonObject(formatFile(store));
  if (!format) return false;
  if (format.version === STORE_FORMAT) return true;
  if (typeof format.version === "number" && format.version > STORE_FORMAT) {
    throw new IbackupError(
      "FORMAT_TOO_NEW",
      `The store ${store} has format ${format.version}, which is newer than this ibackup reads (${STORE_FORMAT}).`,
      { hint: "Upgrade ibackup. Nothing in the store was changed." },
    );
  }
  throw new IbackupError(
    "MALFORMED_DATA",
    `The store's format version in ${formatFile(store)} is unreadable.`,
    {
      hint: `If no newer ibackup has used this store, write {"version": ${STORE_FORMAT}} into that file.`,
    },
  );
}

export function writeFormat(store: string): void {
  writeJson(formatFile(store), { version: STORE_FORMAT });
}
