import { newWrappingKey, type WrappingKey } from "../../backup/keys/class-keys.js";
import { type PasswordSource, Unlocker } from "../../backup/keys/unlocker.js";
import { readBackupPlist } from "../../backup/summary.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { formatCount } from "../../core/units.js";
import { type IndexCounts, totalsOf } from "../../messages/index/counts.js";
import { isSealed } from "../../messages/index/sealed.js";
import { type Write, type WriteOptions, writeIndex } from "../../messages/index/write-index.js";
import type { AppChoice } from "../../messages/model/accounts.js";
import { newestMessages } from "../../messages/open/newest.js";
import type { PhoneLayout } from "../../store/layout.js";
import type { Snapshot } from "../../store/snapshots.js";
import { type Failures, failureOfBackup, Intake, type IntakeOptions } from "./intake.js";

export interface UpdateOptions extends Omit<IntakeOptions, "unlocker">, Pick<WriteOptions, "mayStartOver"> {
  password?: PasswordSource | Unlocker | undefined;
  /** Whose messages the result counts. Every app's are taken in. Default: "messages". */
  app?: AppChoice | undefined;
  /** Older snapshots to take in as well. */
  snapshotIds?: readonly string[] | undefined;
  /** Seal it, though its owner once asked for a plain one. */
  seal?: boolean | undefined;
}

export interface IndexUpdate extends IndexCounts {
  sealed: boolean;
  /** Older snapshots that could not be read, and why. */
  skippedSnapshots: { id: string; reason: string }[];
  /** How many attachments are there, and could not be read whole. */
  skippedAttachments: number;
  /** Whether WhatsApp's database could not be read, and how many of its messages the index has. */
  whatsapp: { isBehind: boolean; messages: number };
}

/** Brings a phone's index up to its newest backup, all or nothing. It is sealed if that is encrypted. */
export async function updateIndex(layout: PhoneLayout, options: UpdateOptions): Promise<IndexUpdate> {
  const { snapshotIds = [], mayStartOver, onWarning, app = "messages" } = options;
  const result = await withIntake(layout, options, async (intake, index, files) => {
    await intake.newest(mayStartOver);
    const failures =
      snapshotIds.length > 0
        ? await intake.older(({ id }) => (snapshotIds.includes(id) ? "all" : undefined))
        : [];
    const dropped = mayStartOver ? files.dropMissing() : 0;
    if (dropped > 0)
      onWarning?.(
        `The index no longer lists ${formatCount(dropped, "attachment")} of which the file is gone.`,
      );
    for (const { message } of files.failures) onWarning?.(message);
    const skippedSnapshots = [...failures].map(([id, error]) => ({ id, reason: error.message }));
    return {
      ...intake.counts(app),
      ...totalsOf(index, app),
      whatsapp: { isBehind: intake.isBehind, messages: totalsOf(index, "whatsapp").messages },
      skippedSnapshots,
      skippedAttachments: files.failures.length,
    };
  });
  return { ...result, sealed: isSealed(layout.messageIndex) };
}

/** Takes in those of these snapshots that can be read, even if the newest cannot. Gives why the others failed. */
export async function takeIn(
  layout: PhoneLayout,
  snapshots: readonly Snapshot[],
  options: UpdateOptions,
  appsOf: (snapshot: Snapshot) => AppChoice | undefined,
): Promise<Failures> {
  const wantedOf = (snapshot: Snapshot): AppChoice | undefined =>
    snapshots.some(({ id }) => id === snapshot.id) ? appsOf(snapshot) : undefined;
  const newest = snapshots.find(({ path }) => path === newestMessages(layout)?.path);
  const failures: Failures = new Map();
  const run = (withNewest: Snapshot | undefined): Promise<Failures> =>
    withIntake(layout, { ...options, lockIfPossible: true }, async (intake) => {
      await (withNewest &&
        intake.newest().catch((error: unknown) => {
          failures.set(withNewest.id, failureOfBackup(error));
          throw error;
        }));
      return new Map([...failures, ...(await intake.older(wantedOf))]);
    });
  return run(newest).catch((error: unknown) => {
    if (failures.size === 0) throw error;
    return run(undefined);
  });
}

/** `otherLock` seals a new index of a phone that has no backup. */
export function withIntake<T>(
  layout: PhoneLayout,
  options: UpdateOptions & { lockIfPossible?: boolean; otherLock?: () => Promise<WrappingKey | undefined> },
  write: (intake: Intake, ...rest: Parameters<Write<T>>) => Promise<T>,
): Promise<T> {
  const { password, seal, onWarning } = options;
  const unlocker = password instanceof Unlocker ? password : new Unlocker(password);
  const lock: WriteOptions["lock"] = async (protection) => {
    const newest = newestMessages(layout);
    if (!newest?.inStore.snapshot.encrypted) {
      if (seal && protection !== "sealed") {
        throw new IbackupError(
          "INVALID_ARGUMENT",
          "The index is sealed with the backup password, and the phone has no encrypted backup.",
          {
            hint: "Run `ibackup encryption on`, then `ibackup pull`.",
          },
        );
      }
      return newest || protection ? undefined : options.otherLock?.();
    }
    if (protection === "plain-by-request" && !seal) return undefined;
    try {
      const key = await lockOf(newest.path, unlocker.asking());
      if (protection === "plain")
        onWarning?.(
          "The message index is now sealed with the backup password, which its history needs from now on.",
        );
      return key;
    } catch (error) {
      // Nothing of an encrypted backup can then be read, unless it has another password, which only a sealed index may take in.
      if (options.lockIfPossible && (hasCode(error, "PASSWORD_REQUIRED") || protection === "sealed"))
        return undefined;
      throw error;
    }
  };
  return writeIndex(
    layout,
    (index, files) => write(new Intake(layout, index, files, { ...options, unlocker }), index, files),
    { ...options, unlocker, lock },
  );
}

/** The key that the backup's password gives anyway, so that one derivation opens both. */
export async function lockOf(backup: string, unlocker: Unlocker): Promise<WrappingKey> {
  const keys = await unlocker.keysFor(readBackupPlist(backup, "Manifest.plist"));
  // Before iOS 10.2, guessing the password was a thousand times cheaper.
  return keys.wrapping().derivations.passwordDerivation ? keys.wrapping() : newWrappingKey(keys.password());
}

/** Wraps a sealed index's key under a new password. `rewrapped` is a backup that has it already. */
export function changeIndexPassword(
  layout: PhoneLayout,
  oldPassword: string,
  newPassword: string,
  rewrapped: string | undefined,
): Promise<void> {
  const unlocker = new Unlocker(oldPassword, { known: [newPassword] });
  const lock = (): Promise<WrappingKey> =>
    rewrapped ? lockOf(rewrapped, new Unlocker(newPassword)) : newWrappingKey(newPassword);
  return writeIndex(layout, async () => {}, { unlocker, lock });
}
