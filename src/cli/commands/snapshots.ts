import { formatBytes } from "../../core/units.js";
import { notesOn, storedPhones } from "../../jobs/list-snapshots.js";
import { listSnapshots, type Snapshot } from "../../store/snapshots.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { storeFolder } from "../options/store.js";
import { PHONE_POSITIONAL, STORED_PHONE_OPTIONS } from "../options/stored-phones.js";
import { formatDate, note, oneLine, print, printResult } from "../terminal/output.js";
import { printTable } from "../terminal/table.js";

export default defineCommand({
  positionals: PHONE_POSITIONAL,
  options: { ...STORED_PHONE_OPTIONS, ...JSON_OPTION },
  details:
    "Newest first. ADDED is what a snapshot did not share with the one before it. Other commands take an id as --snapshot ID, and --json gives each snapshot's folder.",
  async run(args) {
    const store = await storeFolder(args);
    const phones = storedPhones(store, args.phone ?? args.udid)
      .map(listSnapshots)
      .filter((snapshots) => snapshots.length > 0);
    printResult(args.json, phones.flat(), () => {
      if (phones.length === 0) note(`${store} has no backups yet. \`ibackup pull\` makes one.`);
      for (const [i, snapshots] of phones.entries()) printSnapshots(snapshots, i > 0);
    });
  },
});

function printSnapshots(snapshots: readonly Snapshot[], afterAnother: boolean): void {
  const [newest] = snapshots;
  print(`${afterAnother ? "\n" : ""}${oneLine(newest?.deviceName ?? "Unnamed phone")} (${newest?.udid})`);
  printTable(snapshots, [
    { title: "ID", cell: ({ id }) => id },
    { title: "DATE", cell: ({ date }) => formatDate(date) },
    { title: "IOS", cell: ({ iosVersion }) => iosVersion ?? "?" },
    { title: "SIZE", cell: ({ size }) => formatBytes(size), alignRight: true },
    { title: "ADDED", cell: ({ addedBytes }) => formatBytes(addedBytes), alignRight: true },
    { title: "NOTES", cell: (snapshot) => notesOn(snapshot, snapshot === newest).join(", ") },
  ]);
}
