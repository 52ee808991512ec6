import type { BackupReader } from "../../backup/reader.js";
import { COMPANION_SUFFIXES } from "../../backup/sqlite-file.js";
import { ADDRESS_BOOK } from "../../people/address-book.js";
import { payloadChecksums, recordedAt } from "../../store/checksums.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import type { MessageApp } from "../model/app.js";
import type { MessageWarning } from "../model/index.js";
import { namingDatabases } from "./apps.js";

/** SQLite notices neither a changed letter nor an emptied file; the phone's digest and the store's checksum do. */
export async function checkDatabases(
  reader: BackupReader,
  inStore: ResolvedBackup["inStore"],
  apps: readonly MessageApp[],
): Promise<MessageWarning[]> {
  const warnings: MessageWarning[] = [];
  const recorded = inStore && recordedAt(inStore.layout, inStore.snapshot);
  const checksumOf = recorded && payloadChecksums(inStore.layout, recorded);
  if (recorded && !checksumOf) {
    const reason = "The store's checksums are damaged, so the messages were not compared with them.";
    warnings.push({ kind: "unusable-checksums", messageGuid: null, reason });
  }
  const databases = [
    ...apps.map(
      ({ database, name, prefix }) =>
        [database, "damaged-database", prefix ? `${name} messages` : name] as const,
    ),
    ...[ADDRESS_BOOK, ...apps.flatMap(namingDatabases)].map(
      (file) => [file, "damaged-contacts", "Names"] as const,
    ),
  ];
  for (const [{ domain, path }, kind, what] of databases) {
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
