import { AppNames } from "./app-names.js";
import type { Entry } from "./entry.js";
import { type FileFilter, select } from "./file-filter.js";
import { JobMeter, type JobOptions } from "./job.js";
import { type BackupProblem, problemOf } from "./problems.js";
import type { BackupReader } from "./reader.js";
import { sha256Of } from "./stored-file.js";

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
  const problems: BackupProblem[] = [];
  const changes: [ChangeKind, Entry, sizeBefore: number | null, sizeAfter: number | null][] = [];
  const apps = new AppNames();
  const eachFile = async (
    side: BackupReader,
    visit: (entry: Entry) => Promise<void> | void,
  ): Promise<void> => {
    const report = (problem: BackupProblem): number =>
      problems.push({ ...problem, message: `${side.folder}: ${problem.message}` });
    for (const entry of side.entries(report, selection)) {
      apps.learn(entry.domain);
      try {
        if (entry.type !== "directory") await visit(entry);
      } catch (error) {
        problems.push(problemOf(error));
      }
      await meter.breathe();
    }
  };
  await meter.expectFiles(after.entries(() => {}, selection));
  await eachFile(after, async (entry) => {
    const old = counterpart(before, entry);
    if (!old) changes.push(["added", entry, null, entry.size]);
    else if (
      !sameRecord(old, entry) ||
      !(options.quick || (await sameContent([before, old], [after, entry], meter)))
    ) {
      changes.push(["changed", entry, old.size, entry.size]);
    }
    await meter.addFile();
  });
  await eachFile(before, (entry) => {
    if (!counterpart(after, entry)) changes.push(["removed", entry, entry.size, null]);
  });
  const files = changes
    .map(([change, { domain, path }, sizeBefore, sizeAfter]) => ({
      change,
      domain,
      path,
      app: apps.of(domain),
      sizeBefore,
      sizeAfter,
    }))
    .sort((a, b) => compareText(a.domain, b.domain) || compareText(a.path, b.path));
  return { ...addUp(files), files, problems };
}

const compareText = (a: string, b: string): number => (a < b ? -1 : Number(a > b));

function counterpart(side: BackupReader, { id }: Entry): Entry | undefined {
  const entry = side.manifest.findById(id);
  return entry?.type === "directory" ? undefined : entry;
}

function sameRecord(a: Entry, b: Entry): boolean {
  return (
    a.type === b.type &&
    a.size === b.size &&
    a.modifiedAt?.getTime() === b.modifiedAt?.getTime() &&
    a.linkTarget === b.linkTarget
  );
}

type Side = readonly [BackupReader, Entry];

async function sameContent(before: Side, after: Side, meter: JobMeter): Promise<boolean> {
  if (![before, after].some(([reader, entry]) => reader.payloads.has(entry))) return true;
  const [a, b] = [before[0].payloads.require(before[1]).stats, after[0].payloads.require(after[1]).stats];
  // Snapshots share an unchanged file as a hard link.
  if (a.ino !== 0 && a.ino === b.ino && a.dev === b.dev && a.mtimeMs === b.mtimeMs) return true;
  async function* metered([reader, entry]: Side): AsyncGenerator<Buffer> {
    for await (const chunk of reader.content(entry)) {
      await meter.addBytes(chunk.length);
      yield chunk;
    }
  }
  return (await sha256Of(metered(before))) === (await sha256Of(metered(after)));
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
