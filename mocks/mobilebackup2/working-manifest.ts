import type { Entry } from "../content/entry.js";

/** Where a resuming phone found a record's name: in Snapshot, or only in the backup itself. */
export type Mark = "staged" | "uploaded";

/** The phone's own list of what it has read in a backup that has not ended. */
export class WorkingManifest {
  readonly #records = new Map<string, { modified: number; mark?: Mark | undefined }>();

  /** The new record has no mark, whatever the one before it had. */
  noteRead({ id, modified }: Entry): void {
    this.#records.set(id, { modified });
  }

  /** Trusts the host's names, and drops the records that have never been found under one. */
  recall(inSnapshot: readonly string[], inBackup: readonly string[]): void {
    const [staged, uploaded] = [new Set(inSnapshot), new Set(inBackup)];
    for (const [id, record] of this.#records) {
      if (staged.has(id)) record.mark = "staged";
      else if (uploaded.has(id)) record.mark ??= "uploaded";
      if (!record.mark) this.#records.delete(id);
    }
  }

  /** Where the phone believes that the host has this version of a file. */
  markOf({ id, modified }: Entry): Mark | undefined {
    const record = this.#records.get(id);
    return record?.modified === modified ? record.mark : undefined;
  }
}
