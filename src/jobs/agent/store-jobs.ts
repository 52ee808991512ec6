// All that the agent, `status` and the web page do on the store's disk. Each job loads only what it needs.
import { dirname } from "node:path";
import { verdictOf } from "../../backup/verify/verdict.js";
import { canonicalUdid, sameUdid } from "../../core/device-id.js";
import { IbackupError } from "../../core/errors.js";
import { isPresent } from "../../core/files.js";
import { type AgentNotes, readAgentNotes, writeAgentNotes } from "../../store/agent-notes.js";
import { freeBytes } from "../../store/disk/features.js";
import { checkDiskPresent } from "../../store/disk/mounts.js";
import { checkFormat } from "../../store/format.js";
import { takeHookChanges } from "../../store/hook-changes.js";
import { type FailedAttempt, recordFailure } from "../../store/last-attempt.js";
import { backupLayout, chosenStore, type PhoneLayout, phoneLayout } from "../../store/layout.js";
import { copyDamage } from "../../store/messages-copy.js";
import { pickSnapshot } from "../../store/resolve.js";
import { knownDamage, listSnapshots } from "../../store/snapshots.js";
import type { Config } from "../config/settings.js";
import type { JobOptions } from "../events.js";
import { storeKey } from "../household/grants.js";
import { storedPhones } from "../list-snapshots.js";
import type { PullOptions } from "../pull/pull.js";
import { goodPulls, isOnlyImported, lastDatedBackup, type PhoneStatus, readStatus } from "../status.js";
import type { Outcome } from "./activities.js";

export interface Survey extends PhoneStatus {
  /** Of the newest pull that the schedule goes by. */
  lastPulledAt: Date | null;
  lastDatedAt: Date | undefined;
  /** Whether the store has records of it, which a folder that another tool made lacks. */
  hasRecords: boolean;
  isOnlyImported: boolean;
  notes: AgentNotes;
  notesSaved: boolean;
}

const idsOf = (layout: PhoneLayout): string[] => listSnapshots(layout).map(({ id }) => id);

export const storeJobs = (job: JobOptions) => ({
  chosenStore,

  status(dir: string | undefined, config: Config, name: string | undefined) {
    const store = chosenStore(dir);
    const isUdid = name === undefined || config.phones.has(canonicalUdid(name));
    const only = isUdid ? name : storedPhones(store, name)[0]?.udid;
    const phones = readStatus(store, config, new Date());
    return { store, phones: phones.filter(({ udid }) => sameUdid(udid, only ?? udid)) };
  },

  /** Before its first backup a store is not there, and has the room of the folder above it. */
  freeBytes(store: string): number {
    let folder = store;
    while (!isPresent(folder) && folder !== dirname(folder)) folder = dirname(folder);
    return freeBytes(folder);
  },

  storeKey,

  /** A store whose disk is away is an error, not a phone without snapshots. */
  snapshots(layout: PhoneLayout) {
    if (!checkFormat(layout.store)) checkDiskPresent(layout.store);
    return listSnapshots(layout);
  },

  async setPin(layout: PhoneLayout, id: string, reason: string | null): Promise<void> {
    const { withWriter } = await import("../../store/phone-writer.js");
    // Opening a store that has gone would begin a new one.
    storedPhones(layout.store, layout.udid);
    await withWriter(layout, (writer) => writer.setPin(id, reason));
  },

  /** `isNoted` says whether the store has damage of that snapshot on record. */
  async verify(layout: PhoneLayout, id: string): Promise<Outcome & { isNoted: boolean }> {
    const { verifyResolved } = await import("../verify.js");
    const { Unlocker } = await import("../../backup/keys/unlocker.js");
    const report = await verifyResolved(pickSnapshot(layout, id), {
      unlocker: new Unlocker(undefined),
      signal: job.signal,
      onProgress: ({ files, bytes, totalBytes }) =>
        job.onEvent?.({
          event: "progress",
          percent: Math.min(100, (100 * bytes) / (totalBytes || 1)),
          bytes,
          files,
        }),
    });
    const noted = listSnapshots(layout).find((snapshot) => snapshot.id === id)?.damage ?? null;
    const verdict =
      report.ok && noted !== null
        ? [`This check, without a password, does not clear what an earlier one found. ${noted}`]
        : [...verdictOf(report)];
    const result = { lines: [`Backup ${id} was read.`, ...verdict], isNoted: noted !== null };
    if (!report.ok || result.isNoted) return { ...result, ok: false, code: "BACKUP_DAMAGED" };
    // Anything beyond the verdict is a warning, or a gap in what was checked.
    const hasGap = report.checks.some(({ name, skipped }) => name === "checksums" && skipped);
    return { ...result, ok: verdict.length === 1 && !hasGap };
  },

  /** `unsaved` is by canonical UDID. */
  survey: (store: string, config: Config, now: Date, unsaved: Map<string, AgentNotes>): Survey[] =>
    readStatus(store, config, now).map((status) => {
      const layout = phoneLayout(store, status.udid);
      const notes = unsaved.get(canonicalUdid(status.udid));
      const pulls = goodPulls(layout, status.only);
      return {
        ...status,
        lastPulledAt: pulls[0]?.date ?? null,
        lastDatedAt: lastDatedBackup(pulls, now),
        hasRecords: isPresent(layout.snapshots) || status.messagesCopy !== null,
        isOnlyImported: isOnlyImported(layout, config),
        notes: readAgentNotes(layout),
        notesSaved: notes !== undefined && writeAgentNotes(layout, notes),
      };
    }),

  async pull(layout: PhoneLayout, options: PullOptions, fixedDate: Date | undefined) {
    const { pull } = await import("../pull/pull.js");
    const result = await pull({
      ...options,
      ...job,
      dir: layout.store,
      only: layout.only,
      now: fixedDate && (() => fixedDate),
    });
    const snapshots = listSnapshots(layout);
    // One that somebody has published since is no part of what the hook is told of.
    const ours = snapshots.slice(snapshots.findIndex(({ id }) => id === result.snapshotId));
    const others = layout.only ? knownDamage(backupLayout(layout)) : copyDamage(layout);
    const damage = [...result.damage, ...others];
    return { ...result, damage, date: ours[0]?.date, snapshotIds: ours.map(({ id }) => id) };
  },

  recordFailure(
    layout: PhoneLayout,
    { code, message, hint, date }: FailedAttempt & Pick<IbackupError, "code">,
  ): void {
    // Before its first pull a messages-only copy has no place for it.
    recordFailure(
      isPresent(layout.state) ? layout : backupLayout(layout),
      new IbackupError(code, message, { hint }),
      date,
    );
  },

  async patrol(layout: PhoneLayout, periodMs: number, nowMs: number, givesWay: boolean) {
    const { patrol } = await import("../verify-store.js");
    // Opening a store that has gone would begin a new one.
    storedPhones(layout.store, layout.udid);
    return patrol(layout, periodMs, nowMs, { signal: job.signal, givesWay });
  },

  /** What others have done to the snapshots that were `before`, each as a clause. */
  changesByOthers(layout: PhoneLayout, before: string[]): string[] {
    storedPhones(layout.store);
    const [now, own] = [idsOf(layout), takeHookChanges(layout)];
    const only = (ids: string[], others: string[]): string[] =>
      ids.filter((id) => !others.includes(id) && !own.includes(id));
    return [
      ...only(now, before).map((id) => `snapshot ${id} was published`),
      ...only(before, now).map((id) => `snapshot ${id} was pruned`),
    ];
  },
});

export type Jobs = ReturnType<typeof storeJobs>;
