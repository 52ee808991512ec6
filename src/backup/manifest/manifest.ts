import type { Entry } from "../entry.js";
import type { Selection } from "../file-filter.js";
import type { ProblemListener } from "../problems.js";

/** A backup's list of files, in either of its two formats. */
export interface Manifest {
  readonly name: "Manifest.db" | "Manifest.mbdb";
  /** In the manifest's order. Parts that cannot be read are reported and skipped. */
  entries(selection: Selection, onProblem: ProblemListener): Iterable<Entry>;
  findById(id: string): Entry | undefined;
  /** Reports damage that listing the entries would not show. */
  check(onProblem: ProblemListener): void;
  close(): void;
}
