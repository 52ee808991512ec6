import { setWifi, wifiStatus } from "../../jobs/devices/wifi.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION, ON_OFF_POSITIONAL } from "../options/common.js";
import { connectOptions, DEVICE_OPTIONS } from "../options/device.js";
import { print, printResult } from "../terminal/output.js";
import { showStates } from "../views/job.js";

export default defineCommand({
  positionals: ON_OFF_POSITIONAL,
  options: { ...DEVICE_OPTIONS, ...JSON_OPTION },
  details:
    "Turn it on once over USB. That also keeps a private copy of the pairing, since usbmuxd on Linux runs only while a phone is plugged in.",
  examples: [["ibackup wifi on", "Allow backups over Wi-Fi"]],
  async run(args) {
    const options = connectOptions(args, showStates());
    const result = await (args.state === "status"
      ? wifiStatus(options)
      : setWifi(args.state === "on", options));
    const next = result.wifi
      ? " If `ibackup list-devices` does not show it unplugged, use --address or --discover."
      : "";
    printResult(args.json, result, () =>
      print(`Wi-Fi connections to the phone are ${result.wifi ? "on" : "off"}.${next}`),
    );
  },
});
