import type { Call } from "../../../calls/call.js";
import { readCalls } from "../../../calls/read-calls.js";
import { TimeZone } from "../../../core/time/time-zone.js";
import { clockLength } from "../../../core/units.js";
import { defineCommand } from "../../command.js";
import { BACKUP_POSITIONAL } from "../../options/backup.js";
import { LIST_OPTIONS, listFormat, withReading } from "../../options/calls.js";
import { reportProblems } from "../../shared/reading.js";
import { note, printJson } from "../../terminal/output.js";
import { printTable } from "../../terminal/table.js";
import { writeCsv, yesOrNo } from "../../views/calls.js";
import { minuteOf } from "../../views/messages.js";

export default defineCommand({
  positionals: BACKUP_POSITIONAL,
  options: LIST_OPTIONS,
  details:
    "Lists the calls of the Phone app, FaceTime and WhatsApp, the latest first. An iPhone puts Apple's only into an encrypted backup. The exit code is 3 if something could not be read.",
  examples: [
    ["ibackup calls list", "List the calls in the newest backup"],
    ["ibackup calls list 'My iPhone' --out calls.csv", "Save them for a spreadsheet"],
  ],
  async run(args) {
    const [format, zone] = [listFormat(args), new TimeZone(args.timezone)];
    const { calls, problems, warnings } = await withReading(args, readCalls);
    if (format === "json") printJson(calls);
    else if (format === "csv") {
      await writeCsv(args.out, calls, {
        Date: ({ startedAt }) => startedAt && zone.format(startedAt),
        "Time zone": () => zone.name,
        Direction: ({ direction }) => (direction === "incoming" ? "Incoming" : "Outgoing"),
        Missed: ({ missed }) => yesOrNo(missed),
        Seconds: ({ durationSeconds }) => String(Math.round(durationSeconds)),
        Name: ({ name }) => name,
        Addresses: ({ addresses }) => addresses.join(", "),
        Service: ({ service }) => service,
        Video: ({ video }) => yesOrNo(video),
        ID: ({ id }) => id,
      });
    } else if (calls.length === 0) {
      // A warning says which calls the backup lacks, and that must not read as a phone without any.
      if (problems.length === 0 && !warnings.some(({ kind }) => kind === "absent"))
        note("No calls were found.");
    } else {
      printTable(calls, [
        { title: "DATE", cell: ({ startedAt }) => minuteOf(startedAt, zone) },
        { title: "CALL", cell: ({ missed, direction }) => (missed ? "missed" : direction) },
        { title: "LENGTH", cell: lengthOf, alignRight: true },
        { title: "NAME", cell: ({ name, addresses }) => name ?? (addresses.length > 0 ? "" : "Unknown") },
        { title: "ADDRESS", cell: ({ addresses }) => addresses.join(", ") },
        { title: "SERVICE", cell: ({ service, video }) => (video ? `${service} video` : service) },
      ]);
    }
    return reportProblems(problems, warnings);
  },
});

const lengthOf = ({ durationSeconds }: Call): string =>
  durationSeconds > 0 ? clockLength(durationSeconds) : "";
