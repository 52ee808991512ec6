import { type ResolvedBackup, resolveBackup } from "../../store/resolve.js";
import { STORE_OPTION, storeFolder } from "./store.js";

export const BACKUP_POSITIONAL = {
  backup: {
    type: "string",
    demandOption: true,
    describe: "A backup folder, or a UDID or device name in the store",
  },
} as const;

export const BACKUP_OPTIONS = {
  ...STORE_OPTION,
  snapshot: { type: "string", describe: "An older snapshot, by the id that `ibackup snapshots` shows" },
} as const;

export async function resolveBackupArgument(args: {
  backup: string;
  dir?: string | undefined;
  config?: string | undefined;
  snapshot?: string | undefined;
}): Promise<ResolvedBackup> {
  return resolveBackup(args.backup, { store: await storeFolder(args), snapshot: args.snapshot });
}
