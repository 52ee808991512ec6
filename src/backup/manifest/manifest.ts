import type { Entry, FileName } from "../entry.js";
import type { Selection } from "../file-filter.js";
import type { ProblemListener } from "../problems.js";

/** A backup's list of files, in either of its two formats. */
export interface Manifest {
  readonly name: "Manifest.db" | "Manifest.mbdb";
  /** Its records are encrypted, as on iOS 10.0, so its entries have only names and types. */
  readonly sealed?: boolean;
  /** SQLite's `user_version`. */
  readonly version?: number;
  /**
   * In the manifest's order. Parts that cannot be read are reported and skipped. A row that the phone
   * has not filled in yet is reported only if `isStored`, where given, knows its id.
   */
  entries(
    selection: Selection,
    onProblem: ProblemListener,
    isStored?: (id: string) => boolean,
  ): Iterable<Entry>;
  /** `name` is what the id was made from, if the caller knows. */
  findById(id: string, name?: FileName): Entry | undefined;
  /** Reports damage that listing the entries would not show. `quick` leaves out the indexes. */
  check(onProblem: ProblemListener, quick?: boolean): void;
  close(): void;
}
