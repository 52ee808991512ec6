import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { BackupWatch } from "../../backup/watch.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { stayAwake } from "../../core/stay-awake.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { Session } from "../../lockdown/session.js";
import { buildXmlPlist } from "../../plist/build.js";
import type { PlistDict } from "../../plist/values.js";
import type { Afc } from "../../services/afc.js";
import { findBackupOnDisk } from "../../store/disk/mounts.js";
import { claimPhone } from "../../store/lock.js";
import { type ResolvedBackup, resolveBackup } from "../../store/resolve.js";
import { ReadOnlyFiles } from "../backup-service/read-only-files.js";
import { Reporter } from "../backup-service/reporter.js";
import { requestFromBackupService, type SilenceOptions } from "../backup-service/request.js";
import { type ConnectOptions, withSession } from "../devices/connect.js";
import { type Device, deviceFrom } from "../devices/list.js";
import { type CheckBackupOptions, checkFiles } from "./check-backup.js";
import { checkPhone } from "./check-phone.js";
import { type RestoreSource, readSource } from "./source.js";

const APPS_FOLDER = "/iTunesRestore";
const APPS_FILE = `${APPS_FOLDER}/RestoreApplications.plist`;

/** What a restore does. All but `copyFirst` are true by default, which is a complete restore. */
export interface RestoreScope {
  systemFiles: boolean;
  settings: boolean;
  /** Queue the backup's apps for download from the App Store. */
  apps: boolean;
  /** Delete from the phone what the backup lacks. */
  removeOtherFiles: boolean;
  /** The restored files take effect only at a restart. */
  reboot: boolean;
  /** Let the phone first have its own backup, beside the source, copied to `<udid>-<date>`. */
  copyFirst: boolean;
}

export interface RestorePlan extends RestoreScope {
  backup: {
    path: string;
    udid: string;
    deviceName: string | null;
    iosVersion: string | null;
    date: Date | null;
    encrypted: boolean;
  };
  phone: Device;
  appCount: number;
  /** False if the phone does not tell. It is never on: that fails the checks. */
  findMyKnownOff: boolean;
  /** What the check of the backup has warned of. */
  warnings: string[];
}

export interface RestoreOptions
  extends ConnectOptions,
    CheckBackupOptions,
    SilenceOptions,
    Partial<RestoreScope> {
  /** Sees the plan after every check has passed. The phone is touched only if it gives true. */
  confirm(plan: RestorePlan): boolean | Promise<boolean>;
}

export interface RestoreResult {
  /** False if `confirm` declined. */
  restored: boolean;
  plan: RestorePlan;
  sentFiles: number;
  sentBytes: number;
}

/** Restores a backup folder onto a phone, which need not be the one that it is of. The backup is only read. */
export async function restore(path: string, options: RestoreOptions): Promise<RestoreResult> {
  if (typeof options?.confirm !== "function") {
    throw new IbackupError("INVALID_ARGUMENT", "restore needs a `confirm` function.", {
      hint: "It is given the plan, and returns true to go ahead.",
    });
  }
  const letSleep = stayAwake();
  let unlock: (() => void) | undefined;
  try {
    const folder = findBackupOnDisk(path);
    // The lock holds back only this program, and only in a store that can be written.
    const watch = new BackupWatch(folder);
    const source = resolveBackup(folder, { store: folder });
    unlock = await holdStill(source);
    return await watch.explaining(async () => {
      const backup = await readSource(source.path, options.password);
      return withSession(options, async (session) => {
        const draft = await makePlan(session, source, backup, options);
        // Last, since it can take many minutes.
        const { password, warnings } = await checkFiles(source, backup.password, {
          ...options,
          signal: session.signal,
        });
        const plan = { ...draft, warnings };
        if ((await options.confirm(plan)) !== true)
          return { restored: false, plan, sentFiles: 0, sentBytes: 0 };
        watch.check();
        const { files, bytes } = await send(session, source, { ...backup, password }, plan, watch, options);
        return { restored: true, plan, sentFiles: files, sentBytes: bytes };
      });
    });
  } catch (error) {
    throw toIbackupError(error);
  } finally {
    letSleep();
    unlock?.();
  }
}

/** Keeps a pull or a prune from replacing the backup meanwhile. A store that cannot be written has neither. */
async function holdStill({ inStore }: ResolvedBackup): Promise<(() => void) | undefined> {
  try {
    return inStore && (await claimPhone(inStore.layout));
  } catch (error) {
    if (hasCode(error, "STORE_LOCKED")) throw error;
    return undefined;
  }
}

async function makePlan(
  session: Session,
  { path }: ResolvedBackup,
  { udid, deviceName, iosVersion, date, encrypted, applications }: RestoreSource,
  options: RestoreOptions,
): Promise<Omit<RestorePlan, "warnings">> {
  const {
    systemFiles = true,
    settings = true,
    apps = true,
    removeOtherFiles = true,
    reboot = true,
    copyFirst = false,
  } = options;
  return {
    backup: { path, udid, deviceName, iosVersion, date, encrypted },
    phone: deviceFrom(session.phone, session.values, true),
    systemFiles,
    settings,
    apps,
    removeOtherFiles,
    reboot,
    copyFirst,
    appCount: Object.keys(applications ?? {}).length,
    findMyKnownOff: await checkPhone(session, iosVersion),
  };
}

async function send(
  session: Session,
  source: ResolvedBackup,
  backup: RestoreSource,
  plan: RestorePlan,
  watch: BackupWatch,
  { onEvent, timeoutMs }: RestoreOptions,
): Promise<Reporter> {
  const parent = source.inStore?.layout.store ?? dirname(source.path);
  const ownBackup = join(parent, session.udid);
  const folders = new Map(plan.copyFirst && existsSync(ownBackup) ? [[session.udid, ownBackup]] : []);
  const files = new ReadOnlyFiles(folders.set(backup.udid, source.path), {
    copiesFolder: plan.copyFirst ? parent : undefined,
    madeUp: new Map(backup.madeUpInfo ? [[`${backup.udid}/Info.plist`, backup.madeUpInfo]] : []),
    watch,
  });
  const reporter = new Reporter("out", onEvent);
  const applications = plan.apps ? backup.applications : undefined;
  await requestFromBackupService(session, {
    message: {
      MessageName: "Restore",
      SourceIdentifier: backup.udid,
      // All five, always: the phone's own defaults are not the ones that people expect.
      Options: {
        RestoreSystemFiles: plan.systemFiles,
        RestorePreserveSettings: !plan.settings,
        RemoveItemsNotRestored: plan.removeOtherFiles,
        RestoreShouldReboot: plan.reboot,
        RestoreDontCopyBackup: !plan.copyFirst,
        Password: backup.password,
      },
    },
    files,
    source: backup.udid,
    reporter,
    timeoutMs,
    around: (request, afc) => (applications ? withAppsQueued(afc, applications, request) : request()),
  });
  for (const copy of files.copies)
    onEvent?.({ event: "notice", message: `The phone's own backup was copied to ${copy}.` });
  return reporter;
}

async function withAppsQueued(
  afc: Afc | undefined,
  applications: PlistDict,
  request: () => Promise<void>,
): Promise<void> {
  if (!afc) {
    throw new IbackupError("DEVICE_NOT_READY", "The phone would not take the list of apps to reinstall.", {
      hint: "Unlock it and try again, or restore with --skip-apps.",
    });
  }
  try {
    await afc.makeFolder(APPS_FOLDER);
    await afc.write(APPS_FILE, [buildXmlPlist(applications)]);
    await request();
  } catch (error) {
    await afc.briefly(async () => {
      await afc.remove(APPS_FILE).catch(() => {});
      await afc.remove(APPS_FOLDER);
    });
    throw error;
  }
}
