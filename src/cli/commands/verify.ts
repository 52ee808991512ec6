import { Unlocker } from "../../backup/keys/unlocker.js";
import type { VerifyReport } from "../../backup/verify/verify-report.js";
import { IbackupError } from "../../core/errors.js";
import { formatCount } from "../../core/units.js";
import { verifyResolved, verifySnapshots } from "../../jobs/verify.js";
import { recordedChecksums } from "../../store/checksums.js";
import type { PhoneLayout } from "../../store/layout.js";
import { phonesIn } from "../../store/snapshots.js";
import { defineCommand } from "../command.js";
import { OUTCOME } from "../exit-codes.js";
import { BACKUP_OPTIONS, BACKUP_POSITIONAL, resolveBackupArgument } from "../options/backup.js";
import { JSON_OPTION, PASSWORD_OPTION } from "../options/common.js";
import { storeFolder } from "../options/store.js";
import { withProgress } from "../shared/reading.js";
import { print, printJson, warn } from "../terminal/output.js";
import { askHidden, canPrompt, storedPassword } from "../terminal/prompts.js";
import { printVerifyReport } from "../views/verify-report.js";

export default defineCommand({
  positionals: { backup: { ...BACKUP_POSITIONAL.backup, demandOption: false } },
  options: {
    all: {
      type: "boolean",
      describe: "Check every snapshot of BACKUP's phone, or of every phone in the store",
    },
    ...BACKUP_OPTIONS,
    ...PASSWORD_OPTION,
    ...JSON_OPTION,
  },
  details:
    "Reads every file, and exits with 4 if it finds damage. An encrypted backup that ibackup pulled needs no password, except to name the damaged files. For any other, only the structure can be checked without one.",
  examples: [
    ["ibackup verify 'My iPhone'", "The newest backup of a phone in the store"],
    ["ibackup verify --all", "Every snapshot in the store"],
  ],
  async run({ backup, ...args }) {
    if (args.all ? args.snapshot !== undefined : backup === undefined) {
      throw new IbackupError(
        "INVALID_ARGUMENT",
        args.all ? "--all and --snapshot exclude each other." : "BACKUP is missing.",
        {
          hint: "Name one backup, or pass --all. `ibackup backups` lists them.",
        },
      );
    }
    const password = await storedPassword({ file: args["password-file"], variable: "BACKUP_PASSWORD" });
    const resolved = backup === undefined ? undefined : await resolveBackupArgument({ ...args, backup });
    if (!resolved) return verifyAll(phonesIn(await storeFolder(args)), password, args.json);
    const { inStore } = resolved;
    if (args.all && inStore) return verifyAll([inStore.layout], password, args.json);

    const hasChecksums = inStore && recordedChecksums(inStore.layout, inStore.snapshot);
    const ask =
      canPrompt() && !hasChecksums ? () => askHidden("Backup password (Enter to check without):") : undefined;
    const report = await withProgress("Verifying", (job) =>
      verifyResolved(resolved, new Unlocker(password ?? ask), job),
    );
    if (args.json) printJson(args.all ? [{ udid: null, snapshot: null, ...report }] : report);
    else await printVerifyReport(report, report.path);
    return report.ok ? 0 : OUTCOME.damaged;
  },
});

async function verifyAll(
  phones: PhoneLayout[],
  password: string | undefined,
  json: boolean | undefined,
): Promise<number> {
  const reports: ({ udid: string; snapshot: string } & VerifyReport)[] = [];
  await withProgress("Verifying", async (job) => {
    for await (const { snapshot, report, wrongPassword } of verifySnapshots(
      phones,
      new Unlocker(password),
      job,
    )) {
      const title = `${snapshot.deviceName ?? snapshot.udid}, snapshot ${snapshot.id}`;
      reports.push({ udid: snapshot.udid, snapshot: snapshot.id, ...report });
      if (wrongPassword) warn(`The password does not open ${title}, so that is checked without one.`);
      if (json) continue;
      if (process.stderr.isTTY) process.stderr.write("\r\x1b[K");
      await printVerifyReport(report, title);
      print();
    }
  });
  if (reports.length === 0) {
    throw new IbackupError("NOT_FOUND", "The store has no backup to check.", {
      hint: "Check --dir, or make one with `ibackup pull`.",
    });
  }
  const damaged = reports.filter(({ ok }) => !ok).length;
  if (json) printJson(reports);
  else print(`Checked ${formatCount(reports.length, "snapshot")}: ${damaged || "none"} with damage.`);
  return damaged > 0 ? OUTCOME.damaged : 0;
}
