import { Writable } from "node:stream";
import { IbackupError } from "../../../core/errors.js";
import { expandHome } from "../../../core/typed-path.js";
import { formatCount } from "../../../core/units.js";
import { writeContacts } from "../../../jobs/personal/write-contacts.js";
import { resolveBackup } from "../../../store/resolve.js";
import { defineCommand } from "../../command.js";
import { BACKUP_OPTIONS, BACKUP_POSITIONAL } from "../../options/backup.js";
import { withReading } from "../../options/calls.js";
import { JSON_OPTION, PASSWORD_OPTION } from "../../options/common.js";
import { reportProblems } from "../../shared/reading.js";
import { note, print, printable, printJson } from "../../terminal/output.js";

export default defineCommand({
  positionals: BACKUP_POSITIONAL,
  options: {
    out: {
      type: "string",
      alias: "o",
      demandOption: true,
      describe: "A .vcf file, or - for standard output",
    },
    ...BACKUP_OPTIONS,
    ...PASSWORD_OPTION,
    ...JSON_OPTION,
  },
  details:
    "Writes vCard 3.0, with photos and labels, and one card for a person who is in several accounts. It replaces only a file that an export wrote. The exit code is 3 if something could not be read.",
  examples: [["ibackup contacts export --out contacts.vcf", "Save every contact, to import anywhere"]],
  async run(args) {
    if (args.out === "-" && args.json) {
      throw new IbackupError("INVALID_ARGUMENT", "--json and --out - both want standard output.", {
        hint: "Leave out one of them.",
      });
    }
    const out = args.out === "-" ? standardOutput() : expandHome(args.out);
    const result = await withReading(args, (reading) => writeContacts(reading, out), resolveBackup);
    const counts = `${formatCount(result.contacts, "contact")}, with ${formatCount(result.photos, "photo")}`;
    if (args.json) printJson(result);
    else if (result.path) print(`Saved ${counts}, to ${result.path}`);
    else note(`Exported ${counts}.`);
    return reportProblems(result.problems, result.warnings);
  },
});

/** Many stored numbers have direction marks, which only a terminal must not get as they are. */
function standardOutput(): Writable {
  return new Writable({
    decodeStrings: false,
    write(text: string, _, done) {
      process.stdout.write(process.stdout.isTTY ? printable(text.replaceAll("\r", "")) : text, () => done());
    },
  });
}
