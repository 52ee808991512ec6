import { formatCount } from "../../core/units.js";
import { loadConfig } from "../../jobs/config/load.js";
import { settingsFor } from "../../jobs/config/settings.js";
import { storedPhones } from "../../jobs/list-snapshots.js";
import { applyRetention, type Verdict } from "../../store/retention.js";
import { listSnapshots, type Snapshot } from "../../store/snapshots.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { RETENTION_DETAILS, RETENTION_OPTIONS, retentionFrom } from "../options/retention.js";
import { storeFolder } from "../options/store.js";
import { PHONE_POSITIONAL, STORED_PHONE_OPTIONS, withWriter } from "../options/stored-phones.js";
import { formatDate, print, printResult } from "../terminal/output.js";
import { printTable } from "../terminal/table.js";

export default defineCommand({
  positionals: PHONE_POSITIONAL,
  options: {
    ...RETENTION_OPTIONS,
    "dry-run": { type: "boolean", alias: "n", describe: "Only show what would stay and go" },
    ...STORED_PHONE_OPTIONS,
    ...JSON_OPTION,
  },
  details: RETENTION_DETAILS,
  examples: [["ibackup prune --keep-last 3 --keep-monthly 6 --dry-run", "See what a policy would do"]],
  async run(args) {
    const given = retentionFrom(args);
    const config = await loadConfig(args.config);
    const verdicts: Verdict<Snapshot>[] = [];
    for (const layout of storedPhones(await storeFolder(args, config), args.phone ?? args.udid)) {
      const policy = given ?? settingsFor(config, layout.udid).retention;
      if (args["dry-run"]) verdicts.push(...applyRetention(listSnapshots(layout), policy));
      else verdicts.push(...(await withWriter(layout, (writer) => writer.prune(policy))));
    }
    printResult(args.json, verdicts, () => printVerdicts(verdicts, args["dry-run"] === true));
  },
});

function printVerdicts(verdicts: readonly Verdict<Snapshot>[], dryRun: boolean): void {
  if (verdicts.length > 0) {
    printTable(verdicts, [
      { title: "PHONE", cell: ({ deviceName, udid }) => deviceName ?? udid },
      { title: "ID", cell: ({ id }) => id },
      { title: "DATE", cell: ({ date }) => formatDate(date) },
      { title: "ACTION", cell: ({ keep }) => (keep ? "keep" : "remove") },
      { title: "REASON", cell: ({ reasons }) => reasons.join(", ") },
    ]);
  }
  const removed = verdicts.filter(({ keep }) => !keep).length;
  print(`${dryRun ? "Would remove" : "Removed"} ${removed} of ${formatCount(verdicts.length, "snapshot")}.`);
}
