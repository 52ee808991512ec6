import { homedir } from "node:os";
import { sep } from "node:path";
import type { IbackupError } from "../../core/errors.js";
import { typedPath } from "../../core/typed-path.js";
import { formatBytes } from "../../core/units.js";
import { findBackups } from "../../jobs/find-backups.js";
import { defineCommand } from "../command.js";
import { OUTCOME } from "../exit-codes.js";
import { JSON_OPTION } from "../options/common.js";
import { STORE_OPTION, storeFolder } from "../options/store.js";
import { formatDate, note, printJson, warn } from "../terminal/output.js";
import { printTable } from "../terminal/table.js";

export default defineCommand({
  positionals: {
    folder: { type: "string", array: true, describe: "Look in these folders instead of the usual ones" },
  },
  options: { ...STORE_OPTION, ...JSON_OPTION },
  details:
    "Shows the newest backup of each phone in the store; `ibackup snapshots` lists the older ones. No password is needed.",
  examples: [
    ["ibackup backups", "Everything on this computer"],
    ["ibackup backups /mnt/old-disk/MobileSync/Backup", "The backups on another disk"],
  ],
  async run(args) {
    const store = await storeFolder(args);
    const folders = args.folder?.map(typedPath);
    const errors: IbackupError[] = [];
    const backups = await findBackups({ dir: store, folders, onError: (error) => errors.push(error) });
    // "No backups" would be a lie if a folder could not be read.
    const fatal = backups.length === 0 ? errors.pop() : undefined;
    for (const { message, hint } of errors) warn(`${message}\n${hint ?? ""}`.trim());
    if (fatal) throw fatal;
    if (args.json) printJson(backups);
    else if (backups.length === 0) {
      note(
        `No backups were found in ${folders?.join(", ") ?? `${store} or in the folders of Finder, iTunes and iMazing`}.`,
      );
      note("Make one with `ibackup pull`, or name a folder to look in.");
    } else {
      printTable(backups, [
        { title: "NAME", cell: ({ deviceName }) => deviceName ?? "-" },
        { title: "IOS", cell: ({ iosVersion }) => iosVersion ?? "-" },
        {
          title: "DATE",
          cell: ({ date, finished }) => `${date ? formatDate(date) : "-"}${finished ? "" : " (incomplete)"}`,
        },
        { title: "SIZE", cell: ({ size }) => formatBytes(size), alignRight: true },
        { title: "ENCRYPTED", cell: ({ encrypted }) => (encrypted ? "yes" : "no") },
        { title: "SOURCE", cell: ({ source }) => source },
        { title: "PATH", cell: ({ path }) => shortened(path) },
      ]);
    }
    return errors.length > 0 ? OUTCOME.partial : 0;
  },
});

/** On a terminal the home folder is `~`, which every command takes. */
function shortened(path: string): string {
  const home = homedir();
  return process.stdout.isTTY && path.startsWith(home + sep) ? `~${path.slice(home.length)}` : path;
}
