import { resolve } from "node:path";
import { IbackupError } from "../core/errors.js";
import { defaultStoreFolder } from "../store/layout.js";

export const STORE_OPTION = {
  dir: { type: "string", describe: "The store (else IBACKUP_DIR, the config file, or your data folder)" },
} as const;

/** The absolute path of the store that a command works on. */
export async function storeFolder(args: { dir?: string | undefined }): Promise<string> {
  if (args.dir?.trim() === "") {
    throw new IbackupError("INVALID_ARGUMENT", "--dir is empty.", {
      hint: "Name a folder, or leave it out.",
    });
  }
  return resolve(args.dir ?? (process.env.IBACKUP_DIR || defaultStoreFolder()));
}
