// What a pull does for the store around the backup itself. None of it may cost the backup, so it only warns.
import { messageOf } from "../../core/errors.js";
import { formatBytes, formatCount } from "../../core/units.js";
import { isSealed } from "../../messages/index/sealed.js";
import type { PhoneLayout } from "../../store/layout.js";
import type { Plaintext } from "../../store/plaintext.js";
import type { Published } from "../../store/publishing/publish.js";
import type { RetentionPolicy } from "../../store/retention.js";
import type { StagedBackup } from "../../store/staged-backup.js";
import { pinWarnings } from "../backup-service/open-store.js";
import type { JobOptions } from "../events.js";
import { prune } from "../prune.js";
import { isNews } from "./advice.js";

/** A phone starts only if this much is free beyond what it will send. */
const PHONE_MARGIN_BYTES = 128 * 1024 ** 2;
const UNENCRYPTED_NOTICE =
  "An unencrypted backup leaves out saved passwords, Wi-Fi settings, Health data, calls and Safari history. `ibackup encryption on` adds them.";

export interface AftercareOptions extends JobOptions {
  /**
   * Which snapshots to keep afterwards; false keeps all. Default: the policy that the store remembers,
   * at first the last 10, 7 daily, 4 weekly and 12 monthly.
   */
  retention?: RetentionPolicy | false | undefined;
  /** @internal The config file's policy, which the store remembers. */
  policy?: RetentionPolicy | undefined;
  /** Whether to update the message index. Default: true. */
  index?: boolean | undefined;
  /** Whether that keeps the attachments of messages that leave the phone. Default: true. */
  indexAttachments?: boolean | undefined;
}

export class Aftercare {
  /** The ids of the snapshots that were removed. */
  readonly pruned: string[] = [];
  readonly #store: StagedBackup;
  readonly #layout: PhoneLayout;
  readonly #options: AftercareOptions & { password?: string | undefined; freeBytes?: number | undefined };

  constructor(store: StagedBackup, layout: PhoneLayout, options: AftercareOptions) {
    this.#store = store;
    this.#layout = layout;
    this.#options = options;
  }

  /** `nextBytes` is what the next pull is expected to receive. */
  async afterPublishing(published: Published, nextBytes: number): Promise<void> {
    if (this.#layout.only) this.#afterCopy(published);
    else await this.#afterBackup(published, nextBytes);
    if (!published.snapshot.encrypted || published.wasEncrypted) return;
    await this.#attempt("The store was not looked over", async () =>
      this.#warn(describePlaintext(this.#layout, await this.#store.call("findPlaintext"))),
    );
  }

  async #afterBackup({ snapshot, full, pins }: Published, nextBytes: number): Promise<void> {
    const { retention, policy, onEvent } = this.#options;
    if (await isNews(this.#layout, "unencrypted", !snapshot.encrypted))
      onEvent?.({ event: "notice", message: UNENCRYPTED_NOTICE });
    await this.#attempt("The retention policy was not stored", () =>
      this.#store.call("storePolicy", { given: retention || undefined, configured: policy }),
    );
    if (full) await this.#attempt("Older snapshots were not repaired", () => this.#repair());
    await this.prune({ keepSpare: true });
    await this.#attempt("The store was not looked over", async () => {
      const free = await this.#store.call("freeBytes");
      const needed = nextBytes + (this.#options.freeBytes === undefined ? PHONE_MARGIN_BYTES : 0);
      if (free >= needed) return;
      const figures = `it needs about ${formatBytes(needed)}, and ${formatBytes(free)} is free`;
      this.#warn(`The next pull will probably not fit: ${figures}. ${await this.adviceOnRoom()}`);
    });
    for (const message of pinWarnings(pins)) this.#warn(message);
  }

  /** Gives whether that removed any. */
  async prune({ keepSpare = false } = {}): Promise<boolean> {
    const { retention, policy, signal } = this.#options;
    const before = this.pruned.length;
    if (retention === false || this.#layout.only || signal?.aborted) return false;
    await this.#attempt("Old snapshots could not be pruned", async () => {
      const request = { ...this.#options, given: retention, configured: policy, keepSpare };
      const { verdicts, warnings } = await prune(this.#store, this.#layout, request);
      this.pruned.push(...verdicts.flatMap(({ keep, id }) => (keep ? [] : id)));
      for (const warning of warnings) this.#warn(warning);
    });
    return this.pruned.length > before;
  }

  async adviceOnRoom(): Promise<string> {
    const bytes = await this.#store.call("reclaimableBytes", { keepLast: 1 });
    return bytes === 0
      ? "`ibackup prune` would free nothing: no unpinned older snapshot takes any room."
      : `\`ibackup prune ${this.#layout.udid} --keep-last 1\` would free ${formatBytes(bytes)}, by removing the older snapshots that are not pinned.`;
  }

  #afterCopy({ snapshot, pins, isUnchecked }: Published): void {
    const cause = snapshot.encrypted ? "takes the right backup password" : "failed";
    const message = `It was not checked that every attachment was kept: reading the phone's list of files ${cause}.`;
    if (isUnchecked) this.#options.onEvent?.({ event: "notice", message });
    const kept = `The copy before it is in ${this.#layout.setAside}, and yours to delete.`;
    if (pins.shrinkage)
      this.#warn(`This copy is much smaller than a recent one, as after wiping a phone. ${kept}`);
    if (pins.lastEncrypted)
      this.#warn(`Encryption has been turned off on the phone, so anyone can read this copy. ${kept}`);
  }

  /** A full backup brings a good copy of each file that is still on the phone. */
  async #repair(): Promise<void> {
    if ((await this.#store.call("knownDamage")).length === 0) return;
    const { files, failures } = await this.#store.call("repair");
    const message = `Repaired ${formatCount(files, "damaged file")} in older snapshots.`;
    if (files > 0) this.#options.onEvent?.({ event: "notice", message });
    for (const failure of failures) this.#warn(failure);
  }

  async #attempt(consequence: string, work: () => Promise<void>): Promise<void> {
    await work().catch((error: unknown) => this.#warn(`${consequence}: ${messageOf(error)}`));
  }

  #warn(message: string | undefined): void {
    if (message !== undefined) this.#options.onEvent?.({ event: "warning", message });
  }
}

function describePlaintext(
  { udid, messageIndex }: PhoneLayout,
  { snapshots, folders, hasIndex }: Plaintext,
): string | undefined {
  const unpin = snapshots.flatMap(({ pinned, id }) => (pinned ? `\`ibackup unpin ${id}\`, then ` : []));
  const remains = [
    snapshots.length > 0 &&
      `${formatCount(snapshots.length, "snapshot")}: run ${unpin.join("")}\`ibackup prune ${udid} --unencrypted\`.`,
    hasIndex &&
      !isSealed(messageIndex) &&
      `The message index: \`ibackup messages index ${udid} --seal\` encrypts it, and \`ibackup messages forget ${udid} --all\` removes it.`,
    ...folders.map((folder) => `The folder ${folder}: delete it.`),
  ].filter((text) => text !== false);
  if (remains.length === 0) return undefined;
  return `This backup is encrypted, but the store still holds the phone's data unencrypted. ${remains.join(" ")}`;
}
