import { findBackupFolder, listFolder } from "../../backup/folder.js";
import { Unlocker } from "../../backup/keys/unlocker.js";
import { IbackupError } from "../../core/errors.js";
import { typedPath } from "../../core/typed-path.js";
import { formatCount } from "../../core/units.js";
import { storedPhones } from "../../jobs/list-snapshots.js";
import { verifyResolved } from "../../jobs/verify.js";
import { repairStore } from "../../jobs/verify-store.js";
import { recordedAt } from "../../store/checksums.js";
import { type Copies, findCopies } from "../../store/health/copies.js";
import { backupLayout, copyLayout, type PhoneLayout } from "../../store/layout.js";
import { messagesCopy } from "../../store/messages-copy.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import { defineCommand } from "../command.js";
import { OUTCOME } from "../exit-codes.js";
import { BACKUP_OPTIONS, BACKUP_POSITIONAL, resolveBackupArgument } from "../options/backup.js";
import { JSON_OPTION, PASSWORD_OPTION } from "../options/common.js";
import { storeFolder } from "../options/store.js";
import { withProgress } from "../shared/reading.js";
import { type Outcome, verifyAll } from "../shared/verify-all.js";
import { interruptSignal } from "../terminal/interrupt.js";
import { note, printJson, warn } from "../terminal/output.js";
import { storedPassword, withTries } from "../terminal/passwords.js";
import { canPrompt } from "../terminal/prompts.js";
import { printVerifyReport } from "../views/verify-report.js";

/** A mended list of checksums can bring damaged files to light, which the next round mends. */
const MAX_REPAIR_ROUNDS = 3;

export default defineCommand({
  positionals: BACKUP_POSITIONAL,
  options: {
    all: {
      type: "boolean",
      describe: "Check every snapshot and the message index of BACKUP's phone, or of every phone",
    },
    repair: { type: "boolean", describe: "Replace each damaged file, in every snapshot, by a good copy" },
    from: {
      type: "string",
      describe: "With --repair: also take copies from this folder, such as an off-site one",
    },
    ...BACKUP_OPTIONS,
    ...PASSWORD_OPTION,
    ...JSON_OPTION,
  },
  details:
    "Reads every file, and exits with 4 if it finds damage. An encrypted backup that ibackup pulled needs no password, except to name the damaged files. For any other, only the structure can be checked without one.",
  examples: [
    ["ibackup verify", "The newest backup of your phone"],
    ["ibackup verify --all", "Every snapshot in the store"],
    ["ibackup verify --all --repair --from /mnt/copy", "Mend what is damaged from a second copy"],
  ],
  async run({ backup, ...args }) {
    const repairs = args.repair || args.from !== undefined;
    if (args.all && args.snapshot !== undefined) throw misuse("--all and --snapshot exclude each other.");
    if (!args.repair && repairs) throw misuse("--from goes with --repair.");
    const copies = args.from === undefined ? undefined : copiesIn(typedPath(args.from));
    const password = await storedPassword(args);
    const isWholeStore = backup === undefined && (args.all || repairs);
    const resolved = isWholeStore ? undefined : await resolveBackupArgument({ ...args, backup }, args.all);
    if (resolved && !resolved.inStore) findBackupFolder(resolved.path);
    const phones = resolved
      ? resolved.inStore
        ? [backupLayout(resolved.inStore.layout)]
        : []
      : storedPhones(await storeFolder(args));
    if (repairs && resolved && !resolved.inStore) {
      throw new IbackupError(
        "UNSUPPORTED",
        `${resolved.path} is in no ibackup store, so it has no checksums to repair it by.`,
        {
          hint: "Run `ibackup verify` on it without --repair.",
        },
      );
    }
    const isOne = resolved && !(args.all && resolved.inStore);
    let unlocker: Unlocker;
    const check = (quiet: boolean): Promise<Outcome> =>
      isOne ? verifyOne(resolved, unlocker, args) : verifyAll(phones, unlocker, args.json, quiet);

    let outcome = await withTries((ask) => {
      const mayAsk = isOne && needsPrompt(resolved);
      unlocker = new Unlocker(
        password ?? (mayAsk ? () => ask("Backup password (Enter to check without):") : undefined),
      );
      return check(repairs);
    });
    for (let round = 0; repairs && round < MAX_REPAIR_ROUNDS; round++) {
      if ((await repairPhones(phones, copies, round === 0 && !outcome.ok)) === 0) break;
      outcome = await check(true);
    }
    await outcome.print();
    return outcome.ok ? 0 : OUTCOME.damaged;
  },
});

const misuse = (message: string): IbackupError =>
  new IbackupError("INVALID_ARGUMENT", message, {
    hint: "Name one backup, or pass --all. `ibackup backups` lists them.",
  });

function copiesIn(folder: string): Copies {
  listFolder(folder);
  const copies = findCopies(folder);
  if (copies.backups.length + copies.states.length > 0) return copies;
  throw new IbackupError("NOT_FOUND", `There is no backup in or below ${folder}.`, {
    hint: "--from takes a copy of the store, a backup, or a folder above either. An archive must be unpacked first.",
  });
}

/** A backup with checksums needs no password. */
function needsPrompt({ inStore }: ResolvedBackup): boolean {
  return canPrompt() && !(inStore && recordedAt(inStore.layout, inStore.snapshot));
}

async function verifyOne(
  backup: ResolvedBackup,
  unlocker: Unlocker,
  { json, all }: { json?: boolean | undefined; all?: boolean | undefined },
): Promise<Outcome> {
  const report = await withProgress("Verifying", (job) => verifyResolved(backup, { ...job, unlocker }));
  const print = async (): Promise<void> =>
    json
      ? printJson(all ? [{ udid: null, snapshot: null, ...report }] : report)
      : printVerifyReport(report, report.path);
  return { ok: report.ok, print };
}

async function repairPhones(
  phones: PhoneLayout[],
  copies: Copies | undefined,
  isNeeded: boolean,
): Promise<number> {
  let total = 0;
  for (const layout of [...phones, ...phones.filter(messagesCopy).map(copyLayout)]) {
    const { files, failures } = await repairStore(layout, copies, interruptSignal());
    for (const failure of failures) warn(failure);
    total += files;
  }
  if (total > 0) note(`Repaired ${formatCount(total, "file")}. Checking again.`);
  else if (isNeeded) note("Nothing was repaired: no copy with the recorded checksum was found.");
  return total;
}
