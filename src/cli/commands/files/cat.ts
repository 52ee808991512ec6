import { once } from "node:events";
import type { Backup } from "../../../backup/backup.js";
import { type BackupFile, displayName } from "../../../backup/entry.js";
import { DamageError } from "../../../backup/problems.js";
import { IbackupError } from "../../../core/errors.js";
import { defineCommand } from "../../command.js";
import {
  BACKUP_OPTIONS,
  BACKUP_POSITIONAL,
  namesBackup,
  resolveBackupArgument,
} from "../../options/backup.js";
import { PASSWORD_OPTION } from "../../options/common.js";
import { checksumsOf, reportProblems, reportWarnings, withOpenBackup } from "../../shared/reading.js";
import { printable } from "../../terminal/output.js";
import { usageError } from "../../usage-errors.js";

export default defineCommand({
  positionals: {
    ...BACKUP_POSITIONAL,
    domain: { type: "string", demandOption: true, describe: "The file's domain, such as HomeDomain" },
    path: { type: "string", demandOption: true, describe: "Its path in that domain" },
  },
  options: { ...BACKUP_OPTIONS, ...PASSWORD_OPTION },
  details: "A pipe or a file gets the exact bytes. On a terminal, control characters are shown as escapes.",
  examples: [["ibackup files cat HomeDomain Library/SMS/sms.db > sms.db", "Save the messages database"]],
  async run(args) {
    if (args.backup === undefined && (await namesBackup(args.domain, args)))
      throw usageError("PATH is missing.", "ibackup files cat");
    const source = await resolveBackupArgument(args);
    return withOpenBackup(source.path, args, async (backup) => {
      reportWarnings(backup.warnings);
      const entry = backup.entryOf(findTyped(backup, args.domain, args.path));
      await backup.reader.useChecksums(checksumsOf(source));
      const decoder = process.stdout.isTTY ? new TextDecoder() : undefined;
      let wroteSome = false;
      try {
        for await (const chunk of backup.reader.checkedContent(entry, (warning) =>
          reportWarnings([warning]),
        )) {
          wroteSome = true;
          const output = decoder ? printable(decoder.decode(chunk, { stream: true })) : chunk;
          if (!process.stdout.write(output)) await once(process.stdout, "drain");
        }
        return 0;
      } catch (error) {
        if (wroteSome && error instanceof DamageError) return reportProblems([error.problem]);
        throw error;
      }
    });
  },
});

/** The exact name first; failing that, the only one that differs in letter case or a leading slash. */
function findTyped(backup: Backup, domain: string, path: string): BackupFile {
  const bare = path.replace(/^\.?\/+/, "");
  const exact = backup.findFile(domain, path) ?? backup.findFile(domain, bare);
  if (exact) return exact;
  const fold = (file: Pick<BackupFile, "domain" | "path">): string =>
    displayName(file).normalize().toLowerCase();
  const name = bare.slice(bare.lastIndexOf("/") + 1).replace(/[^\w. -]/g, "*");
  const namesakes = name === "" ? [] : [...backup.files({ glob: name, onProblem: () => {} })];
  const [match, rival] = namesakes.filter((file) => fold(file) === fold({ domain, path: bare }));
  if (match && !rival) return match;
  if (backup.reader.noManifest) throw backup.reader.noManifest;
  const [similar] = match ? [match] : namesakes;
  throw new IbackupError("NOT_FOUND", `The backup has no ${path} in ${domain}.`, {
    hint: similar
      ? `Did you mean ${similar.domain} ${similar.path}?`
      : "`ibackup files list` shows what it has.",
  });
}
