import { readDevice, readValue } from "../../jobs/devices/values.js";
import { asDict, type PlistValue } from "../../plist/values.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { connectOptions, DOOR_OPTIONS } from "../options/device.js";
import { oneLine, printResult, printVerbatim } from "../terminal/output.js";
import { printFields } from "../terminal/table.js";
import { showStates } from "../views/job.js";

export default defineCommand({
  options: {
    simple: {
      type: "boolean",
      alias: "s",
      describe: "Only name, model and iOS version; works locked or unpaired",
    },
    domain: { type: "string", alias: "q", describe: "A lockdown domain, such as com.apple.disk_usage" },
    key: { type: "string", alias: "k", describe: "Only this value, such as SerialNumber" },
    ...DOOR_OPTIONS,
    ...JSON_OPTION,
  },
  examples: [
    ["ibackup info --simple", "Which phone is this?"],
    ["ibackup info --domain com.apple.disk_usage --key TotalDataAvailable", "One value"],
  ],
  async run(args) {
    const options = connectOptions(args, showStates());
    if (!args.simple || args.domain !== undefined || args.key !== undefined) {
      const value = await readValue(args, options);
      return printResult(args.json, value, () => printVerbatim(outline(value).join("\n")));
    }
    const device = await readDevice(options);
    printResult(args.json, device, () =>
      printFields([
        ["Name", device.name],
        ["Model", device.productType],
        ["iOS", device.iosVersion],
        ["UDID", device.udid],
        ["Paired", device.paired ? "yes" : "no"],
      ]),
    );
  },
});

const isContainer = (value: PlistValue | undefined): value is object & PlistValue =>
  Array.isArray(value) || asDict(value) !== undefined;

function outline(value: PlistValue | undefined): string[] {
  if (Buffer.isBuffer(value)) return [value.toString("base64")];
  if (value instanceof Date) return [String(value.toJSON())];
  if (!isContainer(value)) return [oneLine(String(value))];
  return Object.entries(value).flatMap(([key, item]: [string, PlistValue | undefined]) =>
    isContainer(item)
      ? [`${oneLine(key)}:`, ...outline(item).map((line) => `  ${line}`)]
      : [`${oneLine(key)}: ${outline(item)}`],
  );
}
