import { defineCommand } from "../../command.js";
import { ENCRYPTION_OPTIONS, NEW_PASSWORD_OPTION, runEncryptionChange } from "../../shared/encryption.js";
import { newBackupPassword, storedPassword } from "../../terminal/prompts.js";

export default defineCommand({
  options: {
    ...NEW_PASSWORD_OPTION,
    "password-file": {
      type: "string",
      describe: "The same, like BACKUP_PASSWORD: there is no old password yet",
    },
    ...ENCRYPTION_OPTIONS,
  },
  details:
    "Only encrypted backups hold saved passwords, Wi-Fi settings, Health data, calls and Safari history. The phone asks for its passcode. The password cannot be recovered.",
  run: (args) =>
    runEncryptionChange("on", args, async () => ({
      newPassword:
        (await storedPassword({
          file: args["new-password-file"] ?? args["password-file"],
          variable: "BACKUP_PASSWORD_NEW",
        })) ??
        (process.env.BACKUP_PASSWORD || (await newBackupPassword(undefined))),
    })),
});
