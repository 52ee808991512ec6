import { decryptBackup, decryptionTarget } from "../../backup/decrypt/decrypt.js";
import { expandHome } from "../../core/typed-path.js";
import { formatBytes, formatCount } from "../../core/units.js";
import { defineCommand } from "../command.js";
import { BACKUP_OPTIONS, BACKUP_POSITIONAL, resolveBackupArgument } from "../options/backup.js";
import { JSON_OPTION, PASSWORD_OPTION } from "../options/common.js";
import { checksumsOf, reportProblems, withOpenBackup, withProgress } from "../shared/reading.js";
import { print, printJson } from "../terminal/output.js";

export default defineCommand({
  positionals: BACKUP_POSITIONAL,
  options: {
    out: {
      type: "string",
      alias: "o",
      demandOption: true,
      describe: "A new or empty folder, which becomes the plain backup",
    },
    ...BACKUP_OPTIONS,
    ...PASSWORD_OPTION,
    ...JSON_OPTION,
  },
  details:
    "The copy is for programs that cannot read encrypted backups. To restore a phone, use the original.",
  examples: [["ibackup decrypt --out plain", "Write the copy to the folder plain"]],
  async run(args) {
    const source = await resolveBackupArgument(args);
    const { path } = source;
    const out = decryptionTarget(path, expandHome(args.out));
    return withOpenBackup(path, args, async ({ reader }) => {
      await reader.unlock();
      await reader.useChecksums(checksumsOf(source));
      const result = await withProgress("Decrypting", (job) => decryptBackup(reader, out, job));
      if (args.json) printJson(result);
      else print(`Decrypted ${formatCount(result.files, "file")} (${formatBytes(result.bytes)}) to ${out}`);
      return reportProblems(result.problems, result.warnings);
    });
  },
});
