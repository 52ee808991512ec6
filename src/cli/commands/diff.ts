import { type BackupDiff, diffBackups, type FileChange } from "../../backup/diff/diff.js";
import { displayName } from "../../backup/entry.js";
import { Unlocker } from "../../backup/keys/unlocker.js";
import { BackupReader } from "../../backup/reader.js";
import { BackupWatch } from "../../backup/watch.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { formatBytes } from "../../core/units.js";
import { defineCommand } from "../command.js";
import { resolveBackupArgument } from "../options/backup.js";
import { JSON_OPTION, PASSWORD_OPTION } from "../options/common.js";
import { STORE_OPTION } from "../options/store.js";
import { FILTER_DETAILS, FILTER_OPTIONS, filterOf, reportProblems, withProgress } from "../shared/reading.js";
import { oneLine, print, printJson, printLines } from "../terminal/output.js";
import { askHidden, backupPassword, canPrompt, storedPassword } from "../terminal/prompts.js";
import { printTable } from "../terminal/table.js";

export default defineCommand({
  positionals: {
    a: {
      type: "string",
      demandOption: true,
      describe: "The older backup: a folder, a phone in the store, a snapshot's id or PHONE@ID",
    },
    b: { type: "string", demandOption: true, describe: "The newer backup, named in the same ways" },
  },
  options: {
    summary: { type: "boolean", describe: "Show only the totals by app" },
    quick: { type: "boolean", describe: "Trust equal sizes and times, and read no content" },
    ...FILTER_OPTIONS,
    ...STORE_OPTION,
    ...PASSWORD_OPTION,
    "new-password-file": {
      type: "string",
      describe: "The same for B, if it has another password (else BACKUP_PASSWORD_NEW, else a prompt)",
    },
    ...JSON_OPTION,
  },
  details: `A file has changed if its size, time or content differs. Files that two snapshots share are not read. ${FILTER_DETAILS}`,
  examples: [
    ["ibackup diff SNAPSHOT_ID 'My iPhone' --summary", "Which apps have changed since an older snapshot"],
  ],
  async run(args) {
    const a = await resolveBackupArgument({ ...args, backup: args.a });
    const b = await resolveBackupArgument({ ...args, backup: args.b });
    // From now on, since a password can be long in coming.
    const watches = new Map([a, b].map(({ path }) => [path, new BackupWatch(path)]));
    const readers: BackupReader[] = [];
    const open = async (path: string, unlocker: Unlocker): Promise<BackupReader> => {
      const reader = await BackupReader.open(path, unlocker, { watch: watches.get(path) });
      readers.push(reader);
      await reader.unlock();
      return reader;
    };
    try {
      const unlocker = new Unlocker(() => backupPassword(args["password-file"]));
      const before = await open(a.path, unlocker);
      const after = await open(b.path, unlocker).catch((error: unknown) => {
        if (!hasCode(error, "WRONG_PASSWORD", "PASSWORD_REQUIRED")) throw error;
        return open(b.path, new Unlocker(() => secondPassword(args["new-password-file"], b.path, error)));
      });
      const diff = await withProgress("Comparing", (job) =>
        diffBackups(before, after, { ...filterOf(args), ...job, quick: args.quick }),
      );
      const shown = args.summary ? { ...diff, files: undefined } : diff;
      if (args.json) printJson({ a: a.path, b: b.path, ...shown });
      else await describe(diff, shown.files ?? []);
      return reportProblems(diff.problems, diff.warnings);
    } finally {
      for (const reader of readers) reader.close();
    }
  },
});

async function secondPassword(
  file: string | undefined,
  path: string,
  refusal: IbackupError,
): Promise<string> {
  const stored = await storedPassword({ file, variable: "BACKUP_PASSWORD_NEW" });
  if (stored !== undefined) return stored;
  if (canPrompt()) return askHidden("That password does not open the second backup. Its password:");
  if (refusal.code !== "WRONG_PASSWORD") throw refusal;
  throw new IbackupError("WRONG_PASSWORD", `The backup password is wrong for ${path}.`, {
    hint: "Give that backup's password, which is not the phone's passcode, in BACKUP_PASSWORD_NEW or --new-password-file.",
  });
}

async function describe({ totals, apps }: BackupDiff, files: readonly FileChange[]): Promise<void> {
  if (apps.length === 0) return print("No file was added, changed or removed.");
  await printLines(files.map((file) => oneLine(`${file.change.padEnd(7)}  ${displayName(file)}`)));
  if (files.length > 0) print();
  printTable(
    [...apps, { app: "Total", ...totals }],
    [
      { title: "APP", cell: ({ app }) => app },
      ...(["added", "changed", "removed"] as const).map((change) => ({
        title: change.toUpperCase(),
        cell: (row: BackupDiff["apps"][number]) => row[change].toLocaleString("en-US"),
        alignRight: true,
      })),
      {
        title: "SIZE",
        cell: ({ sizeChange }) => `${sizeChange < 0 ? "-" : "+"}${formatBytes(Math.abs(sizeChange))}`,
        alignRight: true,
      },
    ],
  );
}
