import { type Device, listDevices } from "../../jobs/devices/list.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { NETWORK_OPTIONS } from "../options/device.js";
import { note, printResult } from "../terminal/output.js";
import { printTable } from "../terminal/table.js";
import { showStates } from "../views/job.js";

export default defineCommand({
  options: {
    watch: {
      type: "boolean",
      alias: "w",
      describe: "Keep running, and print each attach and detach",
      conflicts: ["address", "discover"],
    },
    ...NETWORK_OPTIONS,
    ...JSON_OPTION,
  },
  details: "It never pairs, and shows nothing on a phone. One that is on both USB and Wi-Fi is listed once.",
  async run({ watch, address, discover, json }) {
    if (watch) return (await import("../views/device-events.js")).printDeviceEvents(json === true);
    const devices = await listDevices({ address, discover, onEvent: showStates() });
    printResult(json, devices, () => printDevices(devices));
  },
});

function printDevices(devices: readonly Device[]): void {
  if (devices.length === 0) {
    note("No phone is attached. Plug one in and unlock it; `ibackup doctor` helps if it does not show.");
    return;
  }
  printTable(devices, [
    { title: "UDID", cell: ({ udid }) => udid },
    { title: "NAME", cell: ({ name }) => name ?? "?" },
    { title: "MODEL", cell: ({ productType }) => productType ?? "?" },
    { title: "IOS", cell: ({ iosVersion }) => iosVersion ?? "?" },
    { title: "VIA", cell: ({ connection }) => connection },
    { title: "PAIRED", cell: ({ paired }) => (paired ? "yes" : "no") },
  ]);
}
