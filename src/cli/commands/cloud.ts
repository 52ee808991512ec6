import { setCloudBackup } from "../../jobs/backup-settings.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION, ON_OFF_POSITIONAL } from "../options/common.js";
import { connectOptions, DEVICE_OPTIONS } from "../options/device.js";
import { print, printResult } from "../terminal/output.js";
import { showStates } from "../views/job.js";

export default defineCommand({
  positionals: ON_OFF_POSITIONAL,
  options: { ...DEVICE_OPTIONS, ...JSON_OPTION },
  details: "The same switch as iCloud Backup in the phone's settings. The phone must be signed in to iCloud.",
  async run(args) {
    const result = await setCloudBackup(args.state === "on", connectOptions(args, showStates()));
    printResult(args.json, result, () => print(`iCloud backup is ${args.state}.`));
  },
});
