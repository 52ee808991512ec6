import { writeVoicemails } from "../../../calls/export-voicemail.js";
import { IbackupError } from "../../../core/errors.js";
import { expandHome } from "../../../core/typed-path.js";
import { formatCount } from "../../../core/units.js";
import { defineCommand } from "../../command.js";
import { BACKUP_POSITIONAL } from "../../options/backup.js";
import { CALL_OPTIONS, withReading } from "../../options/calls.js";
import { reportProblems } from "../../shared/reading.js";
import { interruptSignal } from "../../terminal/interrupt.js";
import { note, print, printJson } from "../../terminal/output.js";
import { Progress } from "../../terminal/progress.js";

export default defineCommand({
  positionals: BACKUP_POSITIONAL,
  options: { out: { type: "string", alias: "o", demandOption: true, describe: "A folder" }, ...CALL_OPTIONS },
  details:
    "Writes each voicemail as audio that plays anywhere, named by date and caller, with its transcript beside it and the phone's own file in originals/. Exporting again deletes nothing and never overwrites another file. The exit code is 3 if something could not be read.",
  examples: [
    ["ibackup voicemail export --out voicemail", "Save every voicemail, as before changing carrier"],
  ],
  async run(args) {
    if (args.out === "-")
      throw new IbackupError("INVALID_ARGUMENT", "Voicemail cannot go to standard output.", {
        hint: "Name a folder.",
      });
    const progress = new Progress("Exporting");
    const result = await withReading(args, (reading, contacts) =>
      writeVoicemails(
        reading,
        {
          out: expandHome(args.out),
          timeZone: args.timezone,
          signal: interruptSignal(),
          onProgress: ({ voicemails, total }) =>
            progress.update({ fraction: voicemails / total, detail: formatCount(voicemails, "voicemail") }),
        },
        contacts,
      ),
    ).finally(() => progress.stop());
    const count = (field: "audioPath" | "transcriptPath", what: string): string =>
      formatCount(result.voicemails.filter((voicemail) => voicemail[field]).length, what);
    if (args.json) printJson(result);
    else if (result.voicemails.length === 0) note("No voicemail was found.");
    else
      print(
        `Saved ${count("audioPath", "recording")} and ${count("transcriptPath", "transcript")} to ${result.path}`,
      );
    return reportProblems(result.problems, result.warnings);
  },
});
