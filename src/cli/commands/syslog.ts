import { hasCode } from "../../core/errors.js";
import { withSessionVia } from "../../jobs/devices/door.js";
import { followSyslog, type SyslogEntry } from "../../services/syslog.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { connectOptions, DOOR_OPTIONS } from "../options/device.js";
import { outputTaken, printJsonLine, printVerbatim } from "../terminal/output.js";
import { showStates } from "../views/job.js";

export default defineCommand({
  options: {
    process: { type: "string", alias: "p", array: true, describe: "Only this process, by name or number" },
    match: { type: "string", alias: "m", array: true, describe: "Only entries that hold this text" },
    ...DOOR_OPTIONS,
    ...JSON_OPTION,
  },
  details:
    "Runs until Ctrl-C. Filters ignore letter case. Each can be repeated, and then any of its values will do.",
  examples: [["ibackup syslog --process BackupAgent2", "Why did the backup fail?"]],
  async run(args) {
    const processes = args.process?.flatMap((names) => names.toLowerCase().split("|"));
    const texts = args.match?.map((text) => text.toLowerCase());
    const wanted = ({ process, pid, line }: SyslogEntry): boolean =>
      (processes?.some((name) => name === process?.toLowerCase() || name === String(pid)) ?? true) &&
      (texts?.some((text) => line.toLowerCase().includes(text)) ?? true);
    try {
      await withSessionVia(connectOptions(args, showStates()), async (session) => {
        for await (const entry of followSyslog(session)) {
          if (!wanted(entry)) continue;
          if (args.json) printJsonLine(entry);
          else printVerbatim(entry.line);
          await outputTaken();
        }
      });
    } catch (error) {
      if (!hasCode(error, "CANCELLED")) throw error;
    }
  },
});
