import { listServices } from "../../jobs/devices/tunnel.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { connectOptions, DEVICE_OPTIONS } from "../options/device.js";
import { oneLine, printResult, printVerbatim } from "../terminal/output.js";
import { showStates } from "../views/job.js";

export default defineCommand({
  options: {
    ...DEVICE_OPTIONS,
    via: {
      type: "string",
      choices: ["tunnel", "remote"],
      describe: "tunnel (default), or remote (after `pair --remote`)",
    },
    ...JSON_OPTION,
  },
  details:
    "Needs iOS 17.4 or a remote pairing. The ports change with every tunnel, so give `relay` the name.",
  examples: [["ibackup services --via remote --discover", "Those of an Apple TV"]],
  async run(args) {
    const services = await listServices(connectOptions(args, showStates()));
    printResult(args.json, services, () => {
      for (const { name, port } of services) printVerbatim(`${String(port).padStart(5)}  ${oneLine(name)}`);
    });
  },
});
