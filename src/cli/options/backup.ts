import { type Choice, type ResolvedBackup, type ResolveOptions, resolveBackup } from "../../store/resolve.js";
import { formatDate, note, oneLine } from "../terminal/output.js";
import { STORE_OPTION, type StoreArguments, storeFolder } from "./store.js";

export const BACKUP_POSITIONAL = {
  backup: {
    type: "string",
    describe: "A phone's name or UDID, `latest`, or a backup folder. Optional if there is one phone",
  },
} as const;

export const BACKUP_OPTIONS = {
  ...STORE_OPTION,
  snapshot: { type: "string", describe: "An older snapshot, by the id that `ibackup snapshots` shows" },
} as const;

export interface BackupArguments extends StoreArguments {
  backup?: string | undefined;
  snapshot?: string | undefined;
}

const PLACES: Readonly<Record<Choice["source"], string>> = {
  store: "the",
  finder: "Finder's",
  itunes: "iTunes'",
  imazing: "iMazing's",
};

export async function resolveOptions(args: BackupArguments): Promise<ResolveOptions> {
  return { store: await storeFolder(args), snapshot: args.snapshot, storeIsDefault: args.dir !== undefined };
}

export async function resolveBackupArgument(
  args: BackupArguments,
  copiesToo = false,
): Promise<ResolvedBackup> {
  return announced(resolveBackup(args.backup, { ...(await resolveOptions(args)), copiesToo }));
}

/** Says which backup was taken, if the command line left any room for doubt. */
export function announced<Found extends object>(
  found: Found & Pick<ResolvedBackup, "choice" | "inStore">,
): Found {
  if (!found.choice) return found;
  const { source, deviceName, udid, date } = found.choice;
  const when = date ? ` from ${formatDate(date)}` : "";
  const kind = found.inStore?.layout.only ? "messages-only copy" : "backup";
  note(oneLine(`Using ${PLACES[source]} ${kind} of ${deviceName ?? udid}${when}.`));
  return found;
}

/** Whether the phone was inferred, and not named in full. */
export const isGuess = ({ choice }: { choice?: Choice }): boolean =>
  choice !== undefined && choice.by !== "name";

/** Whether a word that could also be something else names a backup beyond doubt. */
export async function namesBackup(
  word: string,
  args: StoreArguments,
  resolve: (text: string, options: ResolveOptions) => object = resolveBackup,
): Promise<boolean> {
  const store = await storeFolder(args);
  try {
    return !isGuess(resolve(word, { store }));
  } catch {
    // It may be no path at all. What is wrong with the store shows when the backup itself is looked for.
    return false;
  }
}
