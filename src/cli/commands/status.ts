import { formatBytes, formatDuration } from "../../core/units.js";
import { runJob } from "../../jobs/agent/run-job.js";
import { isInFuture, type PhoneStatus } from "../../jobs/status.js";
import { isCopyDamage } from "../../store/messages-copy.js";
import { defineCommand } from "../command.js";
import { OUTCOME } from "../exit-codes.js";
import { JSON_OPTION } from "../options/common.js";
import { configWithFlags, SCHEDULE_OPTIONS } from "../options/schedule.js";
import { namedStore } from "../options/store.js";
import { PHONE_POSITIONAL, STORED_PHONE_OPTIONS } from "../options/stored-phones.js";
import { formatDate, note, oneLine, print, printResult } from "../terminal/output.js";
import { printTable } from "../terminal/table.js";

export default defineCommand({
  positionals: PHONE_POSITIONAL,
  options: { ...SCHEDULE_OPTIONS, ...STORED_PHONE_OPTIONS, ...JSON_OPTION },
  details:
    "For monitoring: exits with 0 if all is well, and with 5 if a phone is overdue, its store is damaged, a hook has failed, or there is no phone at all.",
  async run(args) {
    const config = await configWithFlags(args);
    const dir = await namedStore(args, config);
    // A monitor must get its answer from a disk that hangs too.
    const { store, phones } = await runJob("status", [dir, config, args.phone ?? args.udid], { store: dir });
    printResult(args.json, phones, () => {
      if (phones.length > 0) printStatus(phones, new Date());
      else note(`${store} has no backups yet.`);
    });
    const isWell = ({ overdue, damage, hookFailures }: PhoneStatus): boolean =>
      !overdue && damage.length + hookFailures.length === 0;
    return phones.length > 0 && phones.every(isWell) ? 0 : OUTCOME.attention;
  },
});

function printStatus(phones: readonly PhoneStatus[], now: Date): void {
  const when = (date: Date): string =>
    `${formatDate(date)} (${isInFuture(date, now) ? "in the future" : `${formatDuration(Math.max(0, +now - +date))} ago`})`;
  const isShared = (name: string): boolean =>
    phones.filter(({ deviceName }) => deviceName === name).length > 1;
  printTable(phones, [
    {
      title: "PHONE",
      cell: ({ deviceName, udid }) => (deviceName === null || isShared(deviceName) ? udid : deviceName),
    },
    { title: "LAST BACKUP", cell: ({ lastBackupAt }) => (lastBackupAt ? when(lastBackupAt) : "never") },
    { title: "SIZE", cell: ({ size }) => (size === null ? "" : formatBytes(size)), alignRight: true },
    { title: "SNAPSHOTS", cell: ({ snapshots }) => String(snapshots), alignRight: true },
    {
      title: "STATE",
      cell: ({ only, overdue, lastError, damage, hookFailures }) =>
        [
          damage.length > 0 && "DAMAGED",
          overdue ? "OVERDUE" : lastError && "last try failed",
          hookFailures.length > 0 && "HOOK FAILED",
        ]
          .filter(Boolean)
          .join(", ") || (only ? "ok, messages only" : "ok"),
    },
  ]);
  for (const { deviceName, udid, only, overdue, messagesCopy, lastError, damage, hookFailures } of phones) {
    if (messagesCopy) {
      const copy = `its messages alone were copied ${when(messagesCopy.date)}, ${formatBytes(messagesCopy.size)}`;
      const advice =
        overdue && !only ? ' If that is all you want, set only = "messages" in the config file.' : "";
      print(`\n${oneLine(`${deviceName ?? udid}: ${copy}. That is not a backup.${advice}`)}`);
    }
    if (damage.length > 0)
      print(`\n${damage.map((text) => oneLine(`${deviceName ?? udid}: ${text}`)).join("\n")}`);
    for (const failure of [lastError ?? [], hookFailures].flat()) {
      print(`\n${oneLine(`${deviceName ?? udid}, ${formatDate(failure.date)}: ${failure.message}`)}`);
      if (failure === lastError && lastError.hint) print(oneLine(lastError.hint));
    }
  }
  if (phones.some(({ damage }) => !damage.every(isCopyDamage)))
    print(
      "Run `ibackup verify --all --repair`, with --from if you have a copy of the store, or `ibackup pull --full`.",
    );
}
