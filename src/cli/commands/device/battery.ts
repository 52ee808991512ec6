import { withSessionVia } from "../../../jobs/devices/door.js";
import { readBattery } from "../../../services/battery.js";
import { defineCommand } from "../../command.js";
import { JSON_OPTION } from "../../options/common.js";
import { connectOptions, DOOR_OPTIONS } from "../../options/device.js";
import { print, printResult } from "../../terminal/output.js";
import { showStates } from "../../views/job.js";

export default defineCommand({
  options: { ...DOOR_OPTIONS, ...JSON_OPTION },
  async run(args) {
    const battery = await withSessionVia(connectOptions(args, showStates()), readBattery);
    const power = battery.charging ? "charging" : battery.pluggedIn ? "plugged in" : "on battery";
    const text =
      battery.percent === null
        ? "The phone does not tell its battery level."
        : `${battery.percent}%, ${power}`;
    printResult(args.json, battery, () => print(text));
  },
});
