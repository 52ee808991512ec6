import { canonicalUdid } from "../core/device-id.js";
import { newestMessages } from "../messages/open/newest.js";
import { importedName } from "../messages/open/only-index.js";
import { type HookFailure, readAgentNotes } from "../store/agent-notes.js";
import { type FailedAttempt, readFailure } from "../store/last-attempt.js";
import { copyLayout, type PhoneLayout, phoneLayout } from "../store/layout.js";
import { copyDamage, copyIfNewer, messagesCopy } from "../store/messages-copy.js";
import { knownDamage, listSnapshots, type Snapshot } from "../store/snapshots.js";
import { type Config, onlyOption, settingsFor } from "./config/settings.js";
import { storedPhones } from "./list-snapshots.js";
import { knownIndexDamage } from "./message-index/damage.js";

/** Two computers that share a store may disagree by this much. */
const CLOCK_SLACK_MS = 60_000;

export interface PhoneStatus {
  udid: string;
  deviceName: string | null;
  /** When the last good backup was taken. */
  lastBackupAt: Date | null;
  path: string | null;
  size: number | null;
  snapshots: number;
  /** What the config has this phone pulled for, if not for backups. Only then does `messagesCopy` keep it from being overdue. */
  only: "messages" | null;
  messagesCopy: { date: Date; path: string; size: number } | null;
  /** The last failure, unless a backup has succeeded since. */
  lastError: FailedAttempt | null;
  overdue: boolean;
  /** The damage that is known, without reading any backup. */
  damage: string[];
  /** The hooks and webhooks that failed, and have not got the same event through since. */
  hookFailures: HookFailure[];
}

export const isInFuture = (date: Date, now: Date): boolean => +date - +now > CLOCK_SLACK_MS;

/** The date by which a phone's age is judged. One in the future says nothing, so the backup before it counts. */
export function lastDatedBackup(snapshots: readonly Snapshot[], now: Date): Date | undefined {
  return snapshots.find(({ finished, date }) => finished && !isInFuture(date, now))?.date;
}

/** What a phone's schedule goes by, newest first: its backups, and with `only` its messages-only copy too. */
export function goodPulls(
  layout: PhoneLayout,
  only: string | null,
  backups = listSnapshots(layout),
): Snapshot[] {
  const copy = only ? copyIfNewer(layout, backups[0]) : undefined;
  return [copy ?? [], backups].flat().filter(({ finished }) => finished);
}

/** Nobody expects backups of a phone that only an import has brought into the store. */
export function isOnlyImported(layout: PhoneLayout, config: Config): boolean {
  return (
    importedName(layout) !== undefined &&
    !config.phones.has(canonicalUdid(layout.udid)) &&
    !newestMessages(layout)
  );
}

/** Each phone that the store or the config knows. A phone without any backup is overdue. */
export function readStatus(store: string, config: Config, now: Date): PhoneStatus[] {
  const stored = storedPhones(store);
  const isStored = (udid: string): boolean => stored.some((layout) => canonicalUdid(layout.udid) === udid);
  const onlyConfigured = [...config.phones.keys()].filter((udid) => !isStored(udid));
  return [...stored, ...onlyConfigured.map((udid) => phoneLayout(store, udid))].map((layout) => {
    const all = listSnapshots(layout);
    const snapshots = all.filter(({ finished }) => finished);
    const [last] = snapshots;
    const { enabled, overdueAfterMs, ...settings } = settingsFor(config, layout.udid);
    const only = onlyOption(settings.only) ?? null;
    const pulls = goodPulls(layout, only, all);
    const dated = lastDatedBackup(pulls, now);
    const copy = messagesCopy(layout);
    const [lastError = null] = [readFailure(layout, last) ?? [], readFailure(copyLayout(layout), copy) ?? []]
      .flat()
      // A failure of one kind of pull is over once the kind that counts has succeeded.
      .filter(({ date }) => !copy || !pulls[0] || date >= pulls[0].date || isInFuture(pulls[0].date, now))
      .sort((a, b) => +b.date - +a.date);
    return {
      udid: layout.udid,
      deviceName: last?.deviceName ?? copy?.deviceName ?? importedName(layout) ?? null,
      lastBackupAt: last?.date ?? null,
      path: last?.path ?? null,
      size: last?.size ?? null,
      snapshots: snapshots.length,
      only,
      messagesCopy: copy ? { date: copy.date, path: copy.path, size: copy.size } : null,
      lastError,
      damage: [...knownDamage(layout, all), ...copyDamage(layout), knownIndexDamage(layout) ?? []].flat(),
      overdue:
        enabled !== false && !isOnlyImported(layout, config) && (!dated || +now - +dated > overdueAfterMs),
      hookFailures: readAgentNotes(layout).hookFailures,
    };
  });
}
