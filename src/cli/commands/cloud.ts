import { cloudBackupStatus, setCloudBackup } from "../../jobs/backup-settings.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION, ON_OFF_POSITIONAL } from "../options/common.js";
import { connectOptions, DEVICE_OPTIONS } from "../options/device.js";
import { print, printResult } from "../terminal/output.js";
import { showStates } from "../views/job.js";

export default defineCommand({
  positionals: ON_OFF_POSITIONAL,
  options: { ...DEVICE_OPTIONS, ...JSON_OPTION },
  details: "The same switch as iCloud Backup in the phone's settings. The phone must be signed in to iCloud.",
  examples: [["ibackup cloud status", "Does the phone back up to iCloud?"]],
  async run(args) {
    const options = connectOptions(args, showStates());
    const result = await (args.state === "status"
      ? cloudBackupStatus(options)
      : setCloudBackup(args.state === "on", options));
    printResult(args.json, result, () =>
      print(
        result.cloudBackup === null
          ? "The phone does not tell whether iCloud backup is on."
          : `iCloud backup is ${result.cloudBackup ? "on" : "off"}.`,
      ),
    );
  },
});
