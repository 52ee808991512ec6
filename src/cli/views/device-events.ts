import { watchDevices } from "../../usbmux/watcher.js";
import { untilInterrupted } from "../terminal/interrupt.js";
import { print, printJsonLine, warn } from "../terminal/output.js";

export async function printDeviceEvents(json: boolean): Promise<void> {
  const watcher = watchDevices().on("warning", ({ message }) => warn(`${message} Waiting for it.`));
  for (const event of ["attached", "changed", "detached"] as const) {
    watcher.on(event, (device) => {
      if (json) printJsonLine({ event, ...device, date: new Date() });
      else print(`${event.padEnd(8)}  ${device.udid}  ${device.connection}`);
    });
  }
  await untilInterrupted();
  watcher.close();
}
