import { defineCommand } from "../command.js";
import { PIN_PARAMETERS, setPin } from "../shared/pinning.js";

export default defineCommand({
  ...PIN_PARAMETERS,
  details: "The snapshot stays until the next prune or pull finds that no rule keeps it.",
  run: (args) => setPin(args, null),
});
