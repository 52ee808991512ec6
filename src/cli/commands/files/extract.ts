import { displayName } from "../../../backup/entry.js";
import { type ExtractResult, extractFiles } from "../../../backup/extract/extract.js";
import { type FileFilter, select } from "../../../backup/file-filter.js";
import { outputOutside } from "../../../backup/output.js";
import { IbackupError } from "../../../core/errors.js";
import { expandHome } from "../../../core/typed-path.js";
import { formatBytes, formatCount } from "../../../core/units.js";
import { defineCommand } from "../../command.js";
import { BACKUP_OPTIONS, BACKUP_POSITIONAL, resolveBackupArgument } from "../../options/backup.js";
import { JSON_OPTION, PASSWORD_OPTION } from "../../options/common.js";
import {
  checksumsOf,
  FILTER_DETAILS,
  FILTER_OPTIONS,
  filterOf,
  reportProblems,
  reportWarnings,
  withOpenBackup,
  withProgress,
} from "../../shared/reading.js";
import { note, oneLine, print, printJson } from "../../terminal/output.js";

export default defineCommand({
  positionals: BACKUP_POSITIONAL,
  options: {
    out: { type: "string", alias: "o", demandOption: true, describe: "The folder to write to" },
    "by-date": {
      type: "boolean",
      describe: "Lay photos and videos out as OUT/<year>/<month>/<name>. Alone, it implies --preset photos",
    },
    ...FILTER_OPTIONS,
    ...BACKUP_OPTIONS,
    ...PASSWORD_OPTION,
    ...JSON_OPTION,
  },
  details: `Files go to OUT/<domain>/<path>, with their original times. Nothing is overwritten: a file that is already there with the same content is skipped, and a name that is in use or that the disk refuses is changed and reported. ${FILTER_DETAILS}`,
  examples: [
    ["ibackup files extract --preset photos --by-date --out photos", "The camera roll, by year and month"],
    ['ibackup files extract BACKUP --domain "AppDomain-com.example.*" --out app', "All files of one app"],
  ],
  async run(args) {
    const source = await resolveBackupArgument(args);
    const { path } = source;
    const out = outputOutside(path, expandHome(args.out));
    const byDate = args["by-date"];
    const isUnfiltered = !(args.preset ?? args.domain ?? args.glob);
    const filter = filterOf(byDate && isUnfiltered ? { preset: ["photos"] } : args);
    // A mistyped filter should fail before the password is asked for.
    select(filter);
    return withOpenBackup(path, args, async (backup) => {
      await backup.reader.unlock();
      await backup.reader.useChecksums(checksumsOf(source));
      const result = await withProgress("Extracting", (job) =>
        extractFiles(backup, out, { ...filter, ...job, byDate }),
      );
      if (result.files + result.alreadyThere + result.links.length + result.problems.length === 0) {
        reportWarnings(result.warnings);
        throw nothingMatches(filter, backup.info.encrypted);
      }
      if (args.json) printJson({ path: out, ...result });
      else describe(result, out);
      return reportProblems(result.problems, result.warnings);
    });
  },
});

function describe({ files, bytes, alreadyThere, renamed, links }: ExtractResult, out: string): void {
  for (const file of renamed) note(oneLine(`Renamed ${displayName(file)} to ${file.writtenAs}`));
  print(`Extracted ${formatCount(files, "file")} (${formatBytes(bytes)}) to ${out}`);
  if (alreadyThere > 0)
    print(`Skipped ${formatCount(alreadyThere, "file")} already there with the same content.`);
  if (links.length > 0)
    print(`Left out ${formatCount(links.length, "link")} to places on the phone; --json lists them.`);
}

function nothingMatches({ preset }: FileFilter, encrypted: boolean): IbackupError {
  return new IbackupError("NOT_FOUND", "No file in the backup matches.", {
    hint:
      preset?.includes("calls") && !encrypted
        ? "Phones put the call history only into encrypted backups: see `ibackup encryption on`."
        : "`ibackup files list` shows what it has. What a phone keeps only in iCloud is not in its backups.",
  });
}
