import { sameUdid } from "../../core/device-id.js";
import { IbackupError } from "../../core/errors.js";
import { formatBytes, formatCount } from "../../core/units.js";
import { type RestorePlan, type RestoreScope, restore } from "../../jobs/restore/restore.js";
import { defineCommand } from "../command.js";
import { BACKUP_OPTIONS, BACKUP_POSITIONAL, isGuess, resolveBackupArgument } from "../options/backup.js";
import { JSON_OPTION, PASSWORD_OPTION } from "../options/common.js";
import { connectOptions, DEVICE_OPTIONS, SILENCE_OPTION, TRUST_OPTION } from "../options/device.js";
import { TRACE_OPTION, withTrace } from "../options/trace.js";
import { formatDate, oneLine, print, printJsonLine } from "../terminal/output.js";
import { withPassword } from "../terminal/passwords.js";
import { canPrompt, confirm } from "../terminal/prompts.js";
import { JobView } from "../views/job.js";

const SCOPE_OPTIONS = {
  "skip-system-files": { type: "boolean", describe: "Restore little but the apps' data" },
  "keep-settings": { type: "boolean", describe: "Keep the phone's present settings" },
  "keep-other-files": { type: "boolean", describe: "Do not delete from the phone what the backup lacks" },
  "skip-apps": { type: "boolean", describe: "Do not queue the backup's apps for reinstalling" },
  reboot: { type: "boolean", describe: "Restart the phone afterwards; --no-reboot leaves that to you" },
  copy: { type: "boolean", describe: "First copy the phone's own backup folder to <udid>-<date>" },
  system: { type: "boolean", describe: "Restore system files (the default)", conflicts: "skip-system-files" },
  settings: { type: "boolean", describe: "Restore settings (the default)", conflicts: "keep-settings" },
  remove: {
    type: "boolean",
    describe: "Delete what the backup lacks (the default)",
    conflicts: "keep-other-files",
  },
} as const;

export default defineCommand({
  positionals: BACKUP_POSITIONAL,
  options: {
    yes: { type: "boolean", alias: "y", describe: "Do not ask; required without a terminal" },
    "dry-run": { type: "boolean", alias: "n", describe: "Stop after the checks and the plan" },
    quick: { type: "boolean", describe: "Check that the backup has its files without reading them all" },
    "allow-damage": {
      type: "boolean",
      describe: "Go on although some of the backup's files are changed or empty",
    },
    ...SCOPE_OPTIONS,
    ...BACKUP_OPTIONS,
    ...PASSWORD_OPTION,
    ...DEVICE_OPTIONS,
    ...SILENCE_OPTION,
    ...TRUST_OPTION,
    ...TRACE_OPTION,
    ...JSON_OPTION,
  },
  details:
    "By default the restore is complete: it replaces what is on the phone with the backup. --udid names the phone to restore onto, which can be a new one. The backup and the phone are checked first, and the backup is never changed.",
  examples: [
    ["ibackup restore --dry-run", "Would it work, and what would happen?"],
    ['ibackup restore "My iPhone" --snapshot 20260301-180500', "Go back to an older backup"],
  ],
  async run(args) {
    const view = new JobView(args.json);
    const scope: RestoreScope = {
      systemFiles: args.system ?? !args["skip-system-files"],
      settings: args.settings ?? !args["keep-settings"],
      removeOtherFiles: args.remove ?? !args["keep-other-files"],
      apps: !args["skip-apps"],
      reboot: args.reboot ?? true,
      copyFirst: args.copy ?? false,
    };
    const source = await resolveBackupArgument(args);
    let verdict = "Every check passed.";
    const result = await withTrace("restore", args.trace, connectOptions(args, view.onEvent), (connect) =>
      withPassword(args, (password) =>
        restore(source.path, {
          ...connect,
          ...scope,
          quick: args.quick,
          allowDamage: args["allow-damage"],
          password,
          async confirm(plan) {
            if (plan.warnings.length > 0)
              verdict = `It can be restored, with ${formatCount(plan.warnings.length, "warning")}.`;
            if (args.json) printJsonLine({ event: "plan", ...plan });
            else for (const line of describePlan(plan)) print(oneLine(line));
            if (args["dry-run"]) return false;
            if (!args.yes) return askToGoOn();
            if (isGuess(source) && args.udid === undefined) requireSamePhone(plan);
            return true;
          },
        }),
      ),
    );
    view.finish(result, () => {
      if (!result.restored) return print(`${verdict} This was a dry run, so the phone was not changed.`);
      print(`Restored ${formatCount(result.sentFiles, "file")} (${formatBytes(result.sentBytes)}).`);
      print(
        scope.reboot
          ? "The phone now restarts to finish."
          : "Restart the phone to finish: `ibackup device restart`.",
      );
    });
  },
});

/** Nobody sees the plan, and the command line names neither the backup nor the phone. */
function requireSamePhone({ backup, phone }: RestorePlan): void {
  if (sameUdid(backup.udid, phone.udid)) return;
  throw new IbackupError(
    "CONFIRMATION_REQUIRED",
    "The backup was not named in full, and is of another phone.",
    {
      hint: "The phone was not changed. With --yes, name the backup in full, or the phone with --udid.",
    },
  );
}

async function askToGoOn(): Promise<true> {
  if (!canPrompt()) {
    throw new IbackupError(
      "CONFIRMATION_REQUIRED",
      "A restore overwrites the phone, and there is no terminal to ask on.",
      {
        hint: "The phone was not changed. Pass --yes to go ahead.",
      },
    );
  }
  if (await confirm("Overwrite the phone with this backup?")) return true;
  throw new IbackupError("CANCELLED", "Not confirmed. The phone was not changed.");
}

function describePlan({ backup, phone, ...plan }: RestorePlan): string[] {
  const taken = backup.date ? formatDate(backup.date) : "an unknown date";
  const steps = [
    plan.copyFirst && "The phone's own backup folder is copied first.",
    plan.systemFiles
      ? "Messages, photos, app data and system files are replaced by the backup's."
      : "App data is replaced by the backup's; system files are left out.",
    plan.settings ? "The phone's settings are replaced by the backup's." : "The phone keeps its settings.",
    plan.removeOtherFiles
      ? "All that is not in the backup is DELETED, newer photos and messages too."
      : "What the phone has and the backup lacks is kept.",
    plan.apps
      ? `${formatCount(plan.appCount, "app")} will be reinstalled from the App Store.`
      : "No app is reinstalled.",
    plan.reboot ? "The phone restarts." : "The phone is not restarted; the restore takes effect when it is.",
    !plan.findMyKnownOff && "Find My must be off. The phone does not tell whether it is.",
  ];
  return [
    `Backup: ${backup.deviceName ?? "?"} (${backup.udid}), iOS ${backup.iosVersion ?? "?"}`,
    `        of ${taken}${backup.encrypted ? ", encrypted" : ""}`,
    `Onto:   ${phone.name ?? "?"} (${phone.udid}), iOS ${phone.iosVersion ?? "?"}${phone.udid === backup.udid ? "" : ", a different phone"}`,
    ...steps.filter((step) => step !== false).map((step) => `  - ${step}`),
  ];
}
