import { formatBytes } from "../../../core/units.js";
import { withSessionVia } from "../../../jobs/devices/door.js";
import { listMedia, type MediaEntry } from "../../../jobs/media.js";
import { Afc } from "../../../services/afc.js";
import { defineCommand } from "../../command.js";
import { OUTCOME } from "../../exit-codes.js";
import { JSON_OPTION } from "../../options/common.js";
import { connectOptions, DOOR_OPTIONS } from "../../options/device.js";
import { formatDate, oneLine, printJson, printVerbatim, warn } from "../../terminal/output.js";
import { showStates } from "../../views/job.js";

export default defineCommand({
  positionals: {
    path: { type: "string", default: "/", describe: "In the phone's media folder (default: its top)" },
  },
  options: {
    recursive: { type: "boolean", alias: ["r", "R"], describe: "Also list what is in the folders" },
    ...DOOR_OPTIONS,
    ...JSON_OPTION,
  },
  examples: [["ibackup media ls /DCIM --recursive", "The photos and videos"]],
  async run(args) {
    const entries: MediaEntry[] = [];
    let exitCode = 0;
    const onRefusal = ({ message }: Error): void => {
      warn(oneLine(message));
      exitCode = OUTCOME.partial;
    };
    await withSessionVia(connectOptions(args, showStates()), async (session) => {
      for await (const entry of listMedia(await Afc.start(session), args.path, {
        recursive: args.recursive === true,
        onRefusal,
      })) {
        if (args.json) entries.push(entry);
        else printVerbatim(describe(entry));
      }
    });
    if (args.json) printJson(entries);
    return exitCode;
  },
});

function describe({ path, type, size, modifiedAt }: MediaEntry): string {
  const date = modifiedAt ? formatDate(modifiedAt) : "";
  const [amount, mark] = type === "directory" ? ["", "/"] : [formatBytes(size), ""];
  return `${date.padEnd(16)}  ${amount.padStart(10)}  ${oneLine(path)}${mark}`;
}
