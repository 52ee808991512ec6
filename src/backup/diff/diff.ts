import { formatCount } from "../../core/units.js";
import { AppNames } from "../app-names.js";
import type { Entry } from "../entry.js";
import { type FileFilter, select } from "../file-filter.js";
import { JobMeter, type JobOptions } from "../job.js";
import { type BackupProblem, backupProblem } from "../problems.js";
import type { BackupReader } from "../reader.js";
import { Side } from "./diff-side.js";

export type ChangeKind = "added" | "changed" | "removed";

export interface FileChange {
  change: ChangeKind;
  domain: string;
  path: string;
  app: string;
  /** Null on the side that lacks the file. */
  sizeBefore: number | null;
  sizeAfter: number | null;
}

export type ChangeTotals = Record<ChangeKind | "sizeChange", number>;

export interface BackupDiff {
  totals: ChangeTotals;
  /** Those with the largest change in size first. */
  apps: ({ app: string } & ChangeTotals)[];
  files: FileChange[];
  problems: BackupProblem[];
  /** An unfinished backup, and files whose content could not be compared. */
  warnings: BackupProblem[];
}

export interface DiffOptions extends FileFilter, JobOptions {
  /** Take files of equal size and time for equal without reading them. */
  quick?: boolean | undefined;
}

/** Compares the files and links of two backups. Folders are left out: their times change with every file. */
export async function diffBackups(
  before: BackupReader,
  after: BackupReader,
  options: DiffOptions = {},
): Promise<BackupDiff> {
  const meter = new JobMeter(options);
  const selection = select(options);
  const problems = new Map<string, BackupProblem>();
  const sideOf = (reader: BackupReader): Side =>
    new Side(reader, meter, (problem) => {
      const message = `${reader.folder}: ${problem.message}`;
      problems.set(message, { ...problem, message });
    });
  const [older, newer] = [sideOf(before), sideOf(after)];
  const apps = new AppNames();
  const files: FileChange[] = [];
  let uncompared = 0;
  const note = (change: ChangeKind, { domain, path }: Entry, a?: Entry, b?: Entry): void => {
    files.push({
      change,
      domain,
      path,
      app: domain,
      sizeBefore: a?.size ?? null,
      sizeAfter: b?.size ?? null,
    });
  };

  await meter.expectFiles(after.entries(() => {}, selection));
  for await (const entry of newer.files(selection, apps)) {
    const old = older.counterpart(entry);
    if (!old) note("added", entry, undefined, entry);
    else if (!sameRecord(old, entry)) note("changed", entry, old, entry);
    else if (!options.quick && entry.type === "file") {
      const differs = await older.contentDiffers(old, newer, entry);
      if (differs) note("changed", entry, old, entry);
      else if (differs === undefined) uncompared++;
    }
    await meter.addFile();
  }
  for await (const entry of older.files(selection, apps)) {
    if (!newer.counterpart(entry)) note("removed", entry, entry);
  }
  // Files that both share were judged by their inodes, without being opened.
  for (const { watch } of [before, after]) watch.check();
  const warnings = [...before.warnings, ...after.warnings];
  if (uncompared > 0) {
    const message = `The content of ${formatCount(uncompared, "file")} of equal size and time is absent or unreadable, and was not compared.`;
    warnings.push(backupProblem("unchecked", message));
  }
  for (const file of files) file.app = apps.of(file.domain);
  files.sort((a, b) => compareText(a.domain, b.domain) || compareText(a.path, b.path));
  return { ...addUp(files), files, problems: [...problems.values()], warnings };
}

const compareText = (a: string, b: string): number => (a < b ? -1 : Number(a > b));

function sameRecord(a: Entry, b: Entry): boolean {
  return (
    a.type === b.type &&
    a.size === b.size &&
    a.modifiedAt?.getTime() === b.modifiedAt?.getTime() &&
    a.linkTarget === b.linkTarget
  );
}

function addUp(files: readonly FileChange[]): Pick<BackupDiff, "totals" | "apps"> {
  const none = (): ChangeTotals => ({ added: 0, changed: 0, removed: 0, sizeChange: 0 });
  const totals = none();
  const byApp = new Map<string, BackupDiff["apps"][number]>();
  for (const { change, app, sizeBefore, sizeAfter } of files) {
    const ofApp = byApp.get(app) ?? { app, ...none() };
    byApp.set(app, ofApp);
    for (const sum of [totals, ofApp]) {
      sum[change]++;
      sum.sizeChange += (sizeAfter ?? 0) - (sizeBefore ?? 0);
    }
  }
  return {
    totals,
    apps: [...byApp.values()].sort((a, b) => Math.abs(b.sizeChange) - Math.abs(a.sizeChange)),
  };
}
