import { basename } from "node:path";
import { type ArchiveResult, archiveBackup } from "../../backup/archive/archive.js";
import { type BackupProblem, backupProblem } from "../../backup/problems.js";
import { gapsOf } from "../../backup/verify/verdict.js";
import { IbackupError } from "../../core/errors.js";
import { expandHome } from "../../core/typed-path.js";
import { formatBytes, formatCount, parseSize } from "../../core/units.js";
import { defineCommand } from "../command.js";
import { BACKUP_OPTIONS, BACKUP_POSITIONAL, resolveBackupArgument } from "../options/backup.js";
import { JSON_OPTION, PASSWORD_OPTION } from "../options/common.js";
import { checksumsOf, reportProblems, withProgress } from "../shared/reading.js";
import { note, oneLine, print, printJson, printVerbatim } from "../terminal/output.js";
import { storedPassword } from "../terminal/passwords.js";

const SHORT_LIST = 5;

export default defineCommand({
  positionals: BACKUP_POSITIONAL,
  options: {
    out: { type: "string", alias: "o", demandOption: true, describe: "The tar file to write" },
    split: { type: "string", describe: "Write parts of this size, such as 4000m, named OUT.aa, OUT.ab, ..." },
    gzip: { type: "boolean", describe: "Compress it (the default if OUT ends in .gz or .tgz)" },
    ...BACKUP_OPTIONS,
    ...PASSWORD_OPTION,
    ...JSON_OPTION,
  },
  details:
    "The archive is a standard tar file that holds <udid>/..., with its checksums in OUT.sha256. An encrypted backup stays encrypted, and no password is needed. What is packed is checked as `verify` would, and damage gives exit code 3. Sizes count in powers of 1024; FAT32 takes files of up to 4095m.",
  examples: [
    ["ibackup archive --out case.tar --split 4000m", "Parts that fit on any disk"],
    ["sha256sum -c case.tar.sha256 && cat case.tar.?? | tar -x", "Check and open them, without ibackup"],
  ],
  async run(args) {
    const split = args.split === undefined ? undefined : parseSize(args.split, "--split");
    if (split === 0)
      throw new IbackupError("INVALID_ARGUMENT", "--split is zero.", { hint: "Write a size like 4000m." });
    if (/\.(zip|7z|xz|bz2|zst)$|[/\\]$/i.test(args.out)) {
      throw new IbackupError("INVALID_ARGUMENT", `--out is "${args.out}", but the archive is a tar file.`, {
        hint: "Give it a name like case.tar or case.tar.gz.",
      });
    }
    const gzip = args.gzip ?? /\.t?gz$/i.test(args.out);
    const password = await storedPassword(args);
    const ofStore: BackupProblem[] = [];
    const result = await withProgress("Packing", async (job) => {
      const backup = await resolveBackupArgument(args);
      const checksums = checksumsOf(backup, (message) => ofStore.push(backupProblem("bad-store", message)));
      return archiveBackup(backup.path, expandHome(args.out), { ...job, split, gzip, password, checksums });
    });
    result.problems.unshift(...ofStore);
    if (args.json) printJson(result);
    else describe(result, split !== undefined, gzip);
    const { leftOut } = result;
    if (leftOut.length > 0) {
      const more = leftOut.length > SHORT_LIST ? " and others; --json lists them" : "";
      note(oneLine(`Left out, as no part of the backup: ${leftOut.slice(0, SHORT_LIST).join(", ")}${more}.`));
    }
    for (const gap of gapsOf(result)) note(gap);
    return reportProblems(result.problems, result.warnings);
  },
});

function describe({ files, bytes, parts, checksumFile }: ArchiveResult, split: boolean, gzip: boolean): void {
  const quoted = (name: string): string =>
    /^[\w.][\w.-]*$/.test(name) ? name : `'./${name.replaceAll("'", "'\\''")}'`;
  const name = quoted(basename(checksumFile, ".sha256"));
  const extract = `tar -x${gzip ? "z" : ""}f`;
  print(`Packed ${formatCount(files, "file")} (${formatBytes(bytes)}) into:`);
  for (const { path, size } of parts) printVerbatim(`  ${path}  ${formatBytes(size)}`);
  printVerbatim(`In that folder, check it with: sha256sum -c ${quoted(basename(checksumFile))}`);
  printVerbatim(`Open it with: ${split ? `cat ${name}.?? | ${extract} -` : `${extract} ${name}`}`);
}
