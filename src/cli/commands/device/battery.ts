import { withSession } from "../../../jobs/devices/connect.js";
import { readBattery } from "../../../services/battery.js";
import { defineCommand } from "../../command.js";
import { JSON_OPTION } from "../../options/common.js";
import { connectOptions, DEVICE_OPTIONS } from "../../options/device.js";
import { print, printResult } from "../../terminal/output.js";
import { showStates } from "../../views/job.js";

export default defineCommand({
  options: { ...DEVICE_OPTIONS, ...JSON_OPTION },
  async run(args) {
    const battery = await withSession(connectOptions(args, showStates()), readBattery);
    const power = battery.charging ? "charging" : battery.pluggedIn ? "plugged in" : "on battery";
    const text =
      battery.percent === null
        ? "The phone does not tell its battery level."
        : `${battery.percent}%, ${power}`;
    printResult(args.json, battery, () => print(text));
  },
});
