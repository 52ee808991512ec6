import { defineCommand } from "../../command.js";
import { NEW_PASSWORD_OPTION, PASSWORD_OPTION } from "../../options/common.js";
import { ENCRYPTION_OPTIONS, runEncryptionChange } from "../../shared/encryption.js";

export default defineCommand({
  options: {
    ...NEW_PASSWORD_OPTION,
    ...PASSWORD_OPTION,
    "password-file": {
      type: "string",
      describe: "The same, like BACKUP_PASSWORD: there is no old password yet",
    },
    ...ENCRYPTION_OPTIONS,
  },
  details:
    "Only encrypted backups hold saved passwords, Wi-Fi settings, Health data, calls and Safari history. The phone asks for its passcode. The password cannot be recovered.",
  run: (args) => runEncryptionChange("on", args),
});
