import type { Backup } from "../../backup/backup.js";
import type { Unlocker } from "../../backup/keys/unlocker.js";
import { type BackupProblem, backupProblem } from "../../backup/problems.js";
import { isMessagesOnly } from "../../backup/summary.js";
import type { Contact } from "../../people/contact.js";
import { contactsAt } from "../../people/find-books.js";
import { Reading } from "../../store/reading.js";
import type { ResolvedBackup } from "../../store/resolve.js";

export type UseReading<T> = (reading: Reading, contacts: readonly Contact[] | undefined) => Promise<T>;

/** Reads a backup, with the contacts at a path from `locateContacts` if there is one. */
export async function readWithNames<T>(
  backup: ResolvedBackup & { open?: Backup | undefined },
  contactsPath: string | undefined,
  unlocker: Unlocker,
  use: UseReading<T>,
): Promise<T> {
  const copy = isMessagesOnly(backup.path) ? await import("../../messages/open/wanted.js") : undefined;
  return Reading.run(backup, unlocker.asking(), copy?.MESSAGE_FILES, async (reading) => {
    const opened: { close(): void }[] = [];
    try {
      const own = (resource: { close(): void }): number => opened.push(resource);
      const warn = (message: string, problem?: BackupProblem): number =>
        problem
          ? reading.report.problems.push({ ...problem, message })
          : reading.report.warnings.push(backupProblem("unchecked", message));
      return await use(
        reading,
        contactsPath === undefined ? undefined : await contactsAt(contactsPath, { unlocker, own, warn }),
      );
    } finally {
      for (const resource of opened) resource.close();
    }
  });
}
