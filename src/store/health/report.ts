import { type BackupProblem, isAboutStoredFile } from "../../backup/problems.js";
import type { VerifyReport } from "../../backup/verify/verify-report.js";
import type { Checksums, Recorded } from "../checksums.js";
import type { PhoneLayout } from "../layout.js";
import { faultOf, remember } from "./inspect.js";
import { type Fault, readNote, writeNote } from "./notes.js";

const SEEN_BY_CHECKSUM: readonly BackupProblem["kind"][] = ["checksum-mismatch", "missing", "unreadable"];

/** Makes a snapshot's note say what `verify` found. What this check could not have seen stays in it. */
export function rememberReport(
  layout: PhoneLayout,
  snapshot: Recorded,
  checksums: Checksums | undefined,
  { problems, checks }: VerifyReport,
  isPartial = false,
): void {
  const usedPassword = checks.some(({ name, skipped }) => name === "decryption" && skipped === null);
  const top = checksums?.folder("") ?? new Map();
  const toFault = (problem: BackupProblem): Fault => {
    const { id, kind, message } = problem;
    if (kind === "bad-store") return { path: null, message, evidence: "records" };
    const atTop = [...top.keys()].find((name) => name === id || isAboutStoredFile(problem, name));
    const path = atTop ?? (id === null ? null : `${id.slice(0, 2)}/${id}`);
    if (path !== null && SEEN_BY_CHECKSUM.includes(kind)) return { path, message, evidence: "checksum" };
    return { path, message, evidence: usedPassword ? "password" : "manifest" };
  };
  // A damaged manifest or plist is reported by its effects, which end when the file is repaired.
  const atTop =
    problems.length === 0
      ? []
      : [...top].flatMap(([name, facts]) => faultOf(snapshot.path, name, facts, true) ?? []);
  const faults = problems
    .map(toFault)
    .filter(({ evidence }) => atTop.length === 0 || !["manifest", "password"].includes(evidence));
  if (!isPartial) {
    const unseen = readNote(layout, snapshot.record.id).faults.filter(
      ({ evidence }) => (evidence === "password" && !usedPassword) || (evidence === "checksum" && !checksums),
    );
    writeNote(layout, snapshot.record.id, { faults: unseen, more: 0 });
  }
  remember(layout, snapshot, [...faults, ...atTop]);
}
