import { type BackupDiff, diffBackups, type FileChange } from "../../backup/diff/diff.js";
import { displayName } from "../../backup/entry.js";
import { Unlocker } from "../../backup/keys/unlocker.js";
import { BackupReader } from "../../backup/reader.js";
import { BackupWatch } from "../../backup/watch.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { formatBytes, formatNumber } from "../../core/units.js";
import { findSnapshot, listSnapshots } from "../../store/snapshots.js";
import { defineCommand } from "../command.js";
import { resolveBackupArgument } from "../options/backup.js";
import { JSON_OPTION, NEW_PASSWORD_OPTION, PASSWORD_OPTION } from "../options/common.js";
import { STORE_OPTION, type StoreArguments } from "../options/store.js";
import { FILTER_DETAILS, FILTER_OPTIONS, filterOf, reportProblems, withProgress } from "../shared/reading.js";
import { note, oneLine, print, printJson, printLines } from "../terminal/output.js";
import { type PasswordArguments, storedNewPassword, withPassword, withTries } from "../terminal/passwords.js";
import { canPrompt } from "../terminal/prompts.js";
import { printTable } from "../terminal/table.js";
import { usageError } from "../usage-errors.js";

export default defineCommand({
  positionals: {
    a: {
      type: "string",
      describe:
        "The older backup: a phone, a folder, a snapshot's id or PHONE@ID. Optional if there is one phone",
    },
    b: { type: "string", describe: "The newer one (default: the newest of A's phone)" },
  },
  options: {
    snapshot: { type: "string", array: true, describe: "An older snapshot of A; given again, one of B" },
    summary: { type: "boolean", describe: "Show only the totals by app" },
    quick: { type: "boolean", describe: "Trust equal sizes and times, and read no content" },
    ...FILTER_OPTIONS,
    ...STORE_OPTION,
    ...PASSWORD_OPTION,
    ...NEW_PASSWORD_OPTION,
    "new-password-file": {
      type: "string",
      describe: "The same for B, if it has another password (else BACKUP_PASSWORD_NEW, else a prompt)",
    },
    ...JSON_OPTION,
  },
  details: `A file has changed if its size, time or content differs. Files that two snapshots share are not read. ${FILTER_DETAILS}`,
  examples: [
    ["ibackup diff --summary", "Which apps the last pull found changed"],
    ["ibackup diff --snapshot 20260301-180500", "What has changed since an older snapshot"],
  ],
  async run(args) {
    const [a, b] = await resolvePair(args);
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
      const [before, unlocker] = await withPassword(args, async (password) => {
        const first = new Unlocker(password);
        return [await open(a.path, first), first] as const;
      });
      const after = await withTries((ask) =>
        open(b.path, unlocker).catch((error: unknown) => {
          if (!hasCode(error, "WRONG_PASSWORD", "PASSWORD_REQUIRED")) throw error;
          return open(b.path, new Unlocker(() => secondPassword(args, ask, b.path, error)));
        }),
      );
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

/** Without B, an older snapshot is compared with its phone's newest, and the newest with the one before it. */
async function resolvePair(
  args: StoreArguments & { a?: string | undefined; b?: string | undefined; snapshot?: string[] | undefined },
): Promise<[{ path: string }, { path: string }]> {
  const [first, second, third] = args.snapshot ?? [];
  if (third !== undefined) throw usageError("--snapshot is given more than twice.", "ibackup diff");
  const a = await resolveBackupArgument({ ...args, backup: args.a, snapshot: first });
  if (args.b !== undefined)
    return [a, await resolveBackupArgument({ ...args, backup: args.b, snapshot: second })];
  const snapshots = a.inStore ? listSnapshots(a.inStore.layout) : [];
  const [newest, previous] = snapshots;
  if (!newest || !previous)
    throw usageError("B is missing, and A has no other snapshot to compare with.", "ibackup diff");
  const older = first === undefined && a.path === newest.path ? previous : (a.inStore?.snapshot ?? previous);
  const newer = findSnapshot(snapshots, second ?? "latest");
  note(`Comparing snapshot ${older.id} with ${newer.id}.`);
  return [older, newer];
}

async function secondPassword(
  args: PasswordArguments,
  ask: (question: string) => Promise<string>,
  path: string,
  refusal: IbackupError,
): Promise<string> {
  const stored = await storedNewPassword(args);
  if (stored !== undefined) return stored;
  if (canPrompt()) return ask("That password does not open the second backup. Its password:");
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
        cell: (row: BackupDiff["apps"][number]) => formatNumber(row[change]),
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
