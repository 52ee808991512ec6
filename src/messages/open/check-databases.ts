import type { BackupReader } from "../../backup/reader.js";
import { COMPANION_SUFFIXES } from "../../backup/sqlite-file.js";
import { ADDRESS_BOOK } from "../../people/address-book.js";
import { payloadChecksums, recordedAt } from "../../store/checksums.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import type { MessageWarning } from "../model/index.js";
import { APPS } from "./apps.js";

const DATABASES = [
  ...APPS.map(({ database }) => [database, "damaged-database", "Messages"] as const),
  [ADDRESS_BOOK, "damaged-contacts", "Names"],
] as const;

/** SQLite notices neither a changed letter nor an emptied file; the phone's digest and the store's checksum do. */
export async function checkDatabases(
  reader: BackupReader,
  inStore: ResolvedBackup["inStore"],
): Promise<MessageWarning[]> {
  const warnings: MessageWarning[] = [];
  const recorded = inStore && recordedAt(inStore.layout, inStore.snapshot);
  const checksumOf = recorded && payloadChecksums(inStore.layout, recorded);
  if (recorded && !checksumOf) {
    const reason = "The store's checksums are damaged, so the messages were not compared with them.";
    warnings.push({ kind: "unusable-checksums", messageGuid: null, reason });
  }
  for (const [{ domain, path }, kind, what] of DATABASES) {
    for (const suffix of ["", ...COMPANION_SUFFIXES]) {
      const entry = reader.find(domain, path + suffix);
      if (!entry) continue;
      const problem = await reader.problemWith(entry, checksumOf?.(entry.id));
      if (problem)
        warnings.push({
          kind,
          messageGuid: null,
          reason: `${what} may be wrong or missing: ${problem.message}`,
        });
    }
  }
  return warnings;
}
