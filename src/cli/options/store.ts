import { loadConfig } from "../../jobs/config/load.js";
import type { Config } from "../../jobs/config/settings.js";
import { chosenStore } from "../../store/layout.js";

export const STORE_OPTION = {
  dir: { type: "string", describe: "The store (else IBACKUP_DIR, the config file, or your data folder)" },
  config: {
    type: "string",
    describe: "The config file (else IBACKUP_CONFIG, or config.toml in your config folder)",
  },
} as const;

export const NEW_STORE_OPTION = {
  "new-store": {
    type: "boolean",
    describe: "Start a new store although an earlier one's disk seems to be away",
  },
} as const;

export interface StoreArguments {
  dir?: string | undefined;
  config?: string | undefined;
}

/** The store as it was named, if it was. The config file is read only if it must be. */
export async function namedStore(args: StoreArguments, config?: Config): Promise<string | undefined> {
  return args.dir ?? (process.env.IBACKUP_DIR || (config ?? (await loadConfig(args.config))).general.dir);
}

/** The absolute path of the store that a command works on. */
export async function storeFolder(args: StoreArguments, config?: Config): Promise<string> {
  return chosenStore(await namedStore(args, config));
}
