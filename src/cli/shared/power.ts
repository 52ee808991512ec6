import { withSessionVia } from "../../jobs/devices/door.js";
import { requestPowerChange } from "../../services/diagnostics.js";
import { type Command, defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { connectOptions, DOOR_OPTIONS } from "../options/device.js";
import { print, printResult } from "../terminal/output.js";
import { showStates } from "../views/job.js";

const OPTIONS = { ...DOOR_OPTIONS, ...JSON_OPTION } as const;

export function powerCommand(
  request: "Restart" | "Shutdown",
  done: string,
): Command<Record<never, never>, typeof OPTIONS> {
  return defineCommand({
    options: OPTIONS,
    details: "Afterwards the phone must be unlocked once before it can be backed up.",
    async run(args) {
      const udid = await withSessionVia(connectOptions(args, showStates()), async (session) => {
        await requestPowerChange(session, request);
        return session.udid;
      });
      printResult(args.json, { udid }, () => print(done));
    },
  });
}
