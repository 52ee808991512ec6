import { pair } from "../../jobs/devices/trust.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { connectOptions, TRUST_OPTION, UDID_OPTION } from "../options/device.js";
import { TRACE_OPTION, withTrace } from "../options/trace.js";
import { oneLine, print, printResult } from "../terminal/output.js";
import { showStates } from "../views/job.js";

export default defineCommand({
  options: { ...UDID_OPTION, ...TRUST_OPTION, ...TRACE_OPTION, ...JSON_OPTION },
  details:
    "Connect the phone by USB, unlock it and tap Trust. A pairing that works is kept, whichever tool made it, and one that is stale or has no escrow bag is replaced. `pull` does this by itself.",
  async run(args) {
    const device = await withTrace("pair", args.trace, connectOptions(args, showStates()), pair);
    const phone = `${oneLine(device.name ?? "the phone")} (${device.udid})`;
    printResult(args.json, device, () =>
      print(`${device.alreadyPaired ? "Already paired" : "Paired"} with ${phone}.`),
    );
  },
});
