import { defineCommand } from "../command.js";
import { PIN_PARAMETERS, setPin } from "../shared/pinning.js";

export default defineCommand({
  positionals: PIN_PARAMETERS.positionals,
  options: {
    reason: { type: "string", describe: "Why, for `ibackup snapshots` to show" },
    ...PIN_PARAMETERS.options,
  },
  examples: [['ibackup pin 20260301-180500 --reason "before the new phone"', "Keep that backup for good"]],
  run: (args) => setPin(args, args.reason || "by you"),
});
