import { canonicalUdid, sameUdid } from "../../core/device-id.js";
import { formatBytes, formatDuration } from "../../core/units.js";
import { type PhoneStatus, readStatus } from "../../jobs/status.js";
import { findPhone } from "../../store/resolve.js";
import { defineCommand } from "../command.js";
import { OUTCOME } from "../exit-codes.js";
import { JSON_OPTION } from "../options/common.js";
import { configWithFlags, SCHEDULE_OPTIONS } from "../options/schedule.js";
import { storeFolder } from "../options/store.js";
import { PHONE_POSITIONAL, STORED_PHONE_OPTIONS } from "../options/stored-phones.js";
import { formatDate, note, oneLine, print, printResult } from "../terminal/output.js";
import { printTable } from "../terminal/table.js";

export default defineCommand({
  positionals: PHONE_POSITIONAL,
  options: { ...SCHEDULE_OPTIONS, ...STORED_PHONE_OPTIONS, ...JSON_OPTION },
  details:
    "For monitoring: exits with 0 if all is well, and with 5 if a phone is overdue, its store is damaged, or there is no phone at all.",
  async run(args) {
    const config = await configWithFlags(args);
    const store = await storeFolder(args, config);
    const now = new Date();
    const name = args.phone ?? args.udid;
    const only =
      name === undefined || config.phones.has(canonicalUdid(name)) ? name : findPhone(store, name).udid;
    const phones = readStatus(store, config, now).filter(({ udid }) => sameUdid(udid, only ?? udid));
    printResult(args.json, phones, () => {
      if (phones.length > 0) printStatus(phones, now);
      else note(`${store} has no backups yet.`);
    });
    return phones.length === 0 || phones.some(({ overdue, damage }) => overdue || damage.length > 0)
      ? OUTCOME.attention
      : 0;
  },
});

function printStatus(phones: readonly PhoneStatus[], now: Date): void {
  const when = (date: Date): string =>
    `${formatDate(date)} (${formatDuration(Math.max(0, +now - +date))} ago)`;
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
      cell: ({ overdue, lastError, damage }) =>
        [damage.length > 0 && "DAMAGED", overdue ? "OVERDUE" : lastError && "last try failed"]
          .filter(Boolean)
          .join(", ") || "ok",
    },
  ]);
  for (const { deviceName, udid, lastError, damage } of phones) {
    if (damage.length > 0)
      print(`\n${damage.map((text) => oneLine(`${deviceName ?? udid}: ${text}`)).join("\n")}`);
    if (lastError)
      print(`\n${oneLine(`${deviceName ?? udid}, ${formatDate(lastError.date)}: ${lastError.message}`)}`);
  }
  if (phones.some(({ damage }) => damage.length > 0))
    print(
      "Run `ibackup verify --all --repair`, with --from if you have a copy of the store, or `ibackup pull --full`.",
    );
}
