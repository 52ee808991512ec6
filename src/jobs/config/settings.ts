import { canonicalUdid } from "../../core/device-id.js";
import type { RetentionPolicy } from "../../store/retention.js";

const DEFAULT_INTERVAL_MS = 12 * 3_600_000;
const DEFAULT_VERIFY_EVERY_MS = 30 * 24 * 3_600_000;
const OVERDUE_AFTER_INTERVALS = 4;

/** Minutes after midnight, local time. A range whose end is before its start runs over midnight. */
export interface HourRange {
  start: number;
  end: number;
}

export const ONLY = ["messages", "all"] as const;
export type Only = (typeof ONLY)[number];

/** As `pull` takes it. */
export const onlyOption = (only: Only | undefined): "messages" | undefined =>
  only === "messages" ? only : undefined;

/** What can be set for every phone, and again for one. */
export interface PhoneSettings extends RetentionPolicy {
  enabled?: boolean | undefined;
  intervalMs?: number | undefined;
  overdueAfterMs?: number | undefined;
  verifyEveryMs?: number | undefined;
  minBattery?: number | undefined;
  hours?: HourRange[] | undefined;
  index?: boolean | undefined;
  indexAttachments?: boolean | undefined;
  only?: Only | undefined;
  resumeFirst?: boolean | undefined;
  passwordFile?: string | undefined;
  freeBytes?: number | undefined;
  webhook?: string | undefined;
  healthcheck?: string | undefined;
  /** For one phone only. */
  address?: string | undefined;
}

export interface GeneralSettings {
  dir?: string | undefined;
  hook?: string | undefined;
  hookTimeoutMs?: number | undefined;
  discover?: boolean | undefined;
}

export interface Config {
  /** Missing if there is no file. */
  path?: string | undefined;
  general: GeneralSettings;
  allPhones: PhoneSettings;
  /** By canonical UDID. */
  phones: Map<string, PhoneSettings>;
}

export type EffectiveSettings = PhoneSettings & {
  intervalMs: number;
  overdueAfterMs: number;
  verifyEveryMs: number;
  /** Missing if the config has no rule. */
  retention: RetentionPolicy | undefined;
};

export function withoutUndefined<T extends object>(values: T): Partial<T> {
  return Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined)) as Partial<T>;
}

/** A phone's own settings, over those for all phones, over the defaults. */
export function settingsFor(config: Config, udid: string): EffectiveSettings {
  const settings = { ...config.allPhones, ...config.phones.get(canonicalUdid(udid)) };
  const { intervalMs = DEFAULT_INTERVAL_MS, keepLast, keepDaily, keepWeekly, keepMonthly } = settings;
  return {
    ...settings,
    intervalMs,
    overdueAfterMs: settings.overdueAfterMs ?? intervalMs * OVERDUE_AFTER_INTERVALS,
    verifyEveryMs: settings.verifyEveryMs ?? DEFAULT_VERIFY_EVERY_MS,
    retention: retentionOf({ keepLast, keepDaily, keepWeekly, keepMonthly }),
  };
}

/** Any rule that is given replaces the whole default policy, so that a policy reads as it is written. */
export function retentionOf(rules: RetentionPolicy): RetentionPolicy | undefined {
  const given = withoutUndefined(rules);
  return Object.keys(given).length > 0 ? given : undefined;
}
