import { defineCommand } from "../../command.js";
import { NEW_PASSWORD_OPTION, PASSWORD_OPTION } from "../../options/common.js";
import { ENCRYPTION_OPTIONS, runEncryptionChange } from "../../shared/encryption.js";

export default defineCommand({
  options: { ...PASSWORD_OPTION, ...NEW_PASSWORD_OPTION, ...ENCRYPTION_OPTIONS },
  details:
    "The phone asks for its passcode. The newest backup in the store gets the new password too, as a new snapshot; older ones keep theirs.",
  run: (args) => runEncryptionChange("change", args),
});
