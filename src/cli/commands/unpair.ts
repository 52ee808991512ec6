import { unpair } from "../../jobs/devices/trust.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { connectOptions, DEVICE_OPTIONS } from "../options/device.js";
import { print, printResult } from "../terminal/output.js";
import { showStates } from "../views/job.js";

export default defineCommand({
  options: {
    remote: { type: "boolean", describe: "Only forget the remote pairing; the device need not be there" },
    ...DEVICE_OPTIONS,
    ...JSON_OPTION,
  },
  details:
    "All tools on this computer share the pairing, so it ends for them too. A remote pairing with the phone is forgotten as well. Backups stay as they are.",
  async run(args) {
    const result = await unpair({ ...connectOptions(args, showStates()), remote: args.remote });
    printResult(args.json, result, () =>
      print(
        `${result.udid} ${result.wasPaired ? "is unpaired" : "was not paired"}${args.remote ? " for --via remote" : ""}.`,
      ),
    );
  },
});
