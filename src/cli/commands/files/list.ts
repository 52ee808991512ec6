import type { BackupFile } from "../../../backup/entry.js";
import { select } from "../../../backup/file-filter.js";
import type { BackupProblem } from "../../../backup/problems.js";
import { defineCommand } from "../../command.js";
import { BACKUP_OPTIONS, BACKUP_POSITIONAL, resolveBackupArgument } from "../../options/backup.js";
import { JSON_OPTION, PASSWORD_OPTION } from "../../options/common.js";
import {
  FILTER_DETAILS,
  FILTER_OPTIONS,
  filterOf,
  reportProblems,
  withOpenBackup,
} from "../../shared/reading.js";
import { formatDate, note, oneLine, printLines } from "../../terminal/output.js";

export default defineCommand({
  positionals: BACKUP_POSITIONAL,
  options: { ...FILTER_OPTIONS, ...BACKUP_OPTIONS, ...PASSWORD_OPTION, ...JSON_OPTION },
  details: `Each line has the size in bytes (or "folder" or "link"), the time of the last change, the domain and the path. ${FILTER_DETAILS}`,
  examples: [
    ['ibackup files list --domain HomeDomain --glob "*.db"', "The databases of one domain"],
    ["ibackup files list BACKUP --preset photos --json", "Photos and videos, for a script"],
  ],
  async run(args) {
    const { path } = await resolveBackupArgument(args);
    return withOpenBackup(path, args, async (backup) => {
      backup.reader.throwIfNoneKnown(select(filterOf(args)));
      const problems: BackupProblem[] = [];
      const files = backup.files({ ...filterOf(args), onProblem: (problem) => problems.push(problem) });
      await printLines(args.json ? jsonLines(files) : textLines(files));
      return reportProblems(problems, backup.warnings);
    });
  },
});

function* textLines(files: Iterable<BackupFile>): Generator<string> {
  let any = false;
  for (const { type, size, modifiedAt, domain, path } of files) {
    any = true;
    const extent = { file: String(size), directory: "folder", symlink: "link" }[type];
    yield oneLine(
      `${extent.padStart(11)}  ${(modifiedAt ? formatDate(modifiedAt) : "-").padEnd(16)}  ${domain}  ${path}`,
    ).trimEnd();
  }
  if (!any) note("No file matches.");
}

/** One array, printed as it is read. */
function* jsonLines(files: Iterable<BackupFile>): Generator<string> {
  let previous: string | undefined;
  for (const file of files) {
    yield previous === undefined ? "[" : `${previous},`;
    previous = `  ${JSON.stringify(file)}`;
  }
  yield previous === undefined ? "[]" : `${previous}\n]`;
}
