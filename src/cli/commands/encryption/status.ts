import { encryptionStatus } from "../../../jobs/backup-settings.js";
import { defineCommand } from "../../command.js";
import { connectOptions } from "../../options/device.js";
import { ENCRYPTION_OPTIONS } from "../../shared/encryption.js";
import { print, printResult } from "../../terminal/output.js";
import { showStates } from "../../views/job.js";

export default defineCommand({
  options: ENCRYPTION_OPTIONS,
  details: "The setting lives on the phone, and holds for every computer and program that backs it up.",
  async run(args) {
    const status = await encryptionStatus(connectOptions(args, showStates()));
    const managed = status.required ? " Device management requires it." : "";
    printResult(args.json, status, () =>
      print(`Backup encryption is ${status.encrypted ? "on" : "off"}.${managed}`),
    );
  },
});
