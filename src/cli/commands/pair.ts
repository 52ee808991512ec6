import { IbackupError } from "../../core/errors.js";
import { pair } from "../../jobs/devices/trust.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { connectOptions, TRUST_OPTION, UDID_OPTION } from "../options/device.js";
import { TRACE_OPTION, withTrace } from "../options/trace.js";
import { oneLine, print, printResult } from "../terminal/output.js";
import { askPin } from "../terminal/pin.js";
import { showStates } from "../views/job.js";

export default defineCommand({
  options: {
    remote: { type: "boolean", describe: "Make the pairing for --via remote (experimental)" },
    ...UDID_OPTION,
    address: { type: "string", describe: "With --remote: pair over the network at this HOST:PORT" },
    discover: { type: "boolean", describe: "With --remote: find a device that shows its pairing screen" },
    ...TRUST_OPTION,
    ...TRACE_OPTION,
    ...JSON_OPTION,
  },
  details:
    "Connect the phone by USB, unlock it and tap Trust. A pairing that works is kept, whichever tool made it, and one that is stale or has no escrow bag is replaced. `pull` does this by itself.\n\nWith --remote, the PIN that an Apple TV shows is asked for, or read as a line from standard input.",
  examples: [["ibackup pair --remote --discover", "Pair with an Apple TV"]],
  async run(args) {
    if (!args.remote && (args.address !== undefined || args.discover)) {
      throw new IbackupError("INVALID_ARGUMENT", "--address and --discover need --remote here.", {
        hint: "The usual pairing is made over USB only.",
      });
    }
    const options = { ...connectOptions(args, showStates()), remote: args.remote, askPin };
    const device = await withTrace("pair", args.trace, options, pair);
    const phone = `${oneLine(device.name ?? "the phone")} (${device.udid})`;
    printResult(args.json, device, () =>
      print(`${device.alreadyPaired ? "Already paired" : "Paired"} with ${phone}.`),
    );
  },
});
