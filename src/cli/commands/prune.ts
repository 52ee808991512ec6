import { IbackupError } from "../../core/errors.js";
import { formatCount } from "../../core/units.js";
import { loadConfig } from "../../jobs/config/load.js";
import { settingsFor } from "../../jobs/config/settings.js";
import { storedPhones } from "../../jobs/list-snapshots.js";
import { prune } from "../../jobs/prune.js";
import { isSealed } from "../../messages/index/sealed.js";
import { verdictsOf } from "../../store/pruning.js";
import { findPhone } from "../../store/resolve.js";
import type { Verdict } from "../../store/retention.js";
import type { Snapshot } from "../../store/snapshots.js";
import { withStore } from "../../store/staged-backup.js";
import { defineCommand } from "../command.js";
import { OUTCOME } from "../exit-codes.js";
import { INDEX_PASSWORD_OPTION, JSON_OPTION } from "../options/common.js";
import { RETENTION_DETAILS, RETENTION_OPTIONS, retentionFrom } from "../options/retention.js";
import { storeFolder } from "../options/store.js";
import { PHONE_POSITIONAL, STORED_PHONE_OPTIONS } from "../options/stored-phones.js";
import { interruptSignal } from "../terminal/interrupt.js";
import { formatDate, print, printResult, warn } from "../terminal/output.js";
import { storedPassword } from "../terminal/passwords.js";
import { printTable } from "../terminal/table.js";

export default defineCommand({
  positionals: PHONE_POSITIONAL,
  options: {
    ...RETENTION_OPTIONS,
    unencrypted: {
      type: "boolean",
      describe: "In place of a policy, remove the snapshots that are not encrypted",
    },
    index: { type: "boolean", describe: "Put a snapshot's messages in the index first; --no-index does not" },
    ...INDEX_PASSWORD_OPTION,
    "dry-run": { type: "boolean", alias: "n", describe: "Only show what would stay and go" },
    ...STORED_PHONE_OPTIONS,
    ...JSON_OPTION,
  },
  details: RETENTION_DETAILS,
  examples: [["ibackup prune --keep-last 3 --keep-monthly 6 --dry-run", "See what a policy would do"]],
  async run(args) {
    const given = retentionFrom(args);
    const { unencrypted } = args;
    if (unencrypted && given) {
      throw new IbackupError("INVALID_ARGUMENT", "--unencrypted and the --keep options exclude each other.", {
        hint: "Run them one after the other.",
      });
    }
    const config = await loadConfig(args.config);
    const verdicts: Verdict<Snapshot>[] = [];
    const warnings: string[] = [];
    const dir = await storeFolder(args, config);
    const name = args.phone ?? args.udid;
    const phones = storedPhones(dir, name);
    // Nothing is asked before snapshots go, so the beginning of a name is not enough.
    if (name !== undefined && !args["dry-run"]) findPhone(dir, name, { inFull: true });
    for (const layout of phones) {
      const settings = settingsFor(config, layout.udid);
      const request = { given, configured: settings.retention, unencrypted };
      if (args["dry-run"]) {
        verdicts.push(...verdictsOf(layout, request));
        continue;
      }
      const signal = interruptSignal();
      const password = await storedPassword(args, settings.passwordFile);
      // Whoever removes what is not encrypted does not want it copied into a plain index.
      const index = args.index ?? (unencrypted && !isSealed(layout.messageIndex) ? false : settings.index);
      const pruned = await withStore(layout, signal, (store) =>
        prune(store, layout, {
          ...request,
          index,
          indexAttachments: settings.indexAttachments,
          password,
          signal,
        }),
      );
      verdicts.push(...pruned.verdicts);
      warnings.push(...pruned.warnings);
    }
    const plain = unencrypted ? verdicts.filter(({ keep, encrypted }) => keep && !encrypted) : [];
    warnings.push(
      ...plain.map(({ id, reasons }) => `Snapshot ${id} is not encrypted, and stays: ${reasons.join(", ")}.`),
    );
    printResult(args.json, verdicts, () => printVerdicts(verdicts, args["dry-run"] === true));
    for (const warning of warnings) warn(warning);
    return warnings.length > 0 ? OUTCOME.partial : 0;
  },
});

function printVerdicts(verdicts: readonly Verdict<Snapshot>[], dryRun: boolean): void {
  if (verdicts.length > 0) {
    printTable(verdicts, [
      { title: "PHONE", cell: ({ deviceName, udid }) => deviceName ?? udid },
      { title: "ID", cell: ({ id }) => id },
      { title: "DATE", cell: ({ date }) => formatDate(date) },
      { title: "ACTION", cell: ({ keep }) => (keep ? "keep" : "remove") },
      { title: "REASON", cell: ({ reasons }) => reasons.join(", ") },
    ]);
  }
  const removed = verdicts.filter(({ keep }) => !keep).length;
  print(`${dryRun ? "Would remove" : "Removed"} ${removed} of ${formatCount(verdicts.length, "snapshot")}.`);
}
