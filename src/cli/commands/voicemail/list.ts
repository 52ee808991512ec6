import { readVoicemails, type Voicemail } from "../../../calls/voicemail.js";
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
    "The latest comes first. Those in the phone's Deleted Messages are listed too. The exit code is 3 if something could not be read.",
  examples: [["ibackup voicemail list", "List the voicemail in the newest backup, with its transcripts"]],
  async run(args) {
    const [format, zone] = [listFormat(args), new TimeZone(args.timezone)];
    const { voicemails, problems, warnings } = await withReading(args, readVoicemails);
    if (format === "json") printJson(voicemails);
    else if (format === "csv") {
      await writeCsv(args.out, voicemails, {
        Date: ({ receivedAt }) => receivedAt && zone.format(receivedAt),
        "Time zone": () => zone.name,
        Seconds: ({ durationSeconds }) => String(Math.round(durationSeconds)),
        Name: ({ name }) => name,
        Address: ({ address }) => address,
        Heard: ({ heard }) => yesOrNo(heard),
        Deleted: ({ deletedAt }) => deletedAt && zone.format(deletedAt),
        Recording: ({ hasAudio }) => yesOrNo(hasAudio),
        Transcript: ({ transcript }) => transcript,
        ID: ({ id }) => id,
      });
    } else if (voicemails.length === 0) note("No voicemail was found.");
    else {
      printTable(voicemails, [
        { title: "DATE", cell: ({ receivedAt }) => minuteOf(receivedAt, zone) },
        { title: "LENGTH", cell: ({ durationSeconds }) => clockLength(durationSeconds), alignRight: true },
        { title: "FROM", cell: ({ name, address }) => name ?? address ?? "Unknown" },
        { title: "STATE", cell: stateOf },
        { title: "TRANSCRIPT", cell: ({ transcript }) => transcript ?? "" },
      ]);
    }
    return reportProblems(problems, warnings);
  },
});

function stateOf({ deletedAt, heard, hasAudio }: Voicemail): string {
  return `${deletedAt ? "deleted" : heard ? "heard" : "new"}${hasAudio ? "" : ", no recording"}`;
}
