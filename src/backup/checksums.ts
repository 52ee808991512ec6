import { belongsToBackup } from "./shape.js";

/** The SHA-256 that a store recorded of a file, by its path in the backup's folder. */
export interface RecordedChecksum {
  path: string;
  size: number;
  sha256: string;
  /** The store only hashed what another tool left, so a match proves no more than "unchanged since". */
  inherited?: boolean | undefined;
}

export type Checksums = Map<string, RecordedChecksum>;

/** By path. Stores of the first release also recorded strays, which may come and go. */
export async function collectChecksums(
  recorded: Iterable<RecordedChecksum>,
  pacer: { breathe(): Promise<void> },
): Promise<Checksums> {
  const checksums: Checksums = new Map();
  for (const checksum of recorded) {
    const slash = checksum.path.lastIndexOf("/");
    if (belongsToBackup(checksum.path.slice(0, Math.max(0, slash)), checksum.path.slice(slash + 1), false))
      checksums.set(checksum.path, checksum);
    await pacer.breathe();
  }
  return checksums;
}

/** Whether a match proves that the file is as the phone sent it. */
export const wasReceived = (checksum: RecordedChecksum | undefined): boolean =>
  checksum !== undefined && !checksum.inherited;
