import { defineCommand } from "../../command.js";
import { PASSWORD_OPTION } from "../../options/common.js";
import { ENCRYPTION_OPTIONS, runEncryptionChange } from "../../shared/encryption.js";

export default defineCommand({
  options: { ...PASSWORD_OPTION, ...ENCRYPTION_OPTIONS },
  details:
    "Needs the present password, and the phone asks for its passcode. Existing backups stay encrypted.",
  run: (args) => runEncryptionChange("off", args),
});
