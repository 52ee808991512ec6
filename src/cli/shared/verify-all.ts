import type { Unlocker } from "../../backup/keys/unlocker.js";
import { backupProblem } from "../../backup/problems.js";
import type { VerifyReport } from "../../backup/verify/verify-report.js";
import { wentAway } from "../../core/disk-watch.js";
import { IbackupError } from "../../core/errors.js";
import { isPresent } from "../../core/files.js";
import { formatCount } from "../../core/units.js";
import { checkIndex } from "../../jobs/message-index/client.js";
import { reportOf, verifySnapshots } from "../../jobs/verify-store.js";
import { copyLayout, type PhoneLayout } from "../../store/layout.js";
import { copyDamage, messagesCopy } from "../../store/messages-copy.js";
import { lostSnapshots } from "../../store/snapshots.js";
import { oneLine, print, printJson, warn } from "../terminal/output.js";
import { printVerifyReport } from "../views/verify-report.js";
import { withProgress } from "./reading.js";

export interface Outcome {
  ok: boolean;
  /** Prints what has not been printed yet. */
  print(): Promise<void>;
}

/** Unless it is `quiet`, each snapshot's report is printed as soon as it is there. */
export async function verifyAll(
  phones: readonly PhoneLayout[],
  unlocker: Unlocker,
  json: boolean | undefined,
  quiet: boolean,
): Promise<Outcome> {
  const reports: ({ udid: string; snapshot: string | null; only?: "messages" } & VerifyReport)[] = [];
  const unprinted: (() => Promise<void>)[] = [];
  const flush = async (): Promise<void> => {
    for (const printOne of unprinted.splice(0)) await printOne();
  };
  const lines: string[] = [];
  const unchecked: string[] = [];
  await withProgress("Verifying", async (job) => {
    for (const layout of phones) {
      const { udid } = layout;
      for (const part of [layout, copyLayout(layout)])
        for await (const { snapshot, report, wrongPassword } of verifySnapshots(part, { ...job, unlocker })) {
          const { only } = part;
          const title = `${snapshot.deviceName ?? udid}, ${only ? "messages only (not a backup)" : `snapshot ${snapshot.id}`}`;
          reports.push({ udid, ...(only ? { snapshot: null, only } : { snapshot: snapshot.id }), ...report });
          if (wrongPassword) warn(`The password does not open ${title}, so that is checked without one.`);
          unprinted.push(async () => {
            if (process.stderr.isTTY) process.stderr.write("\r\x1b[K");
            await printVerifyReport(report, title);
            print();
          });
          if (!json && !quiet) await flush();
        }
      const { status, message = "" } = await checkIndex(layout, job);
      if (status === "sound") lines.push(`No damage found in the message index of ${udid}.`);
      if (status === "unchecked") {
        warn(message);
        unchecked.push(` The message index of ${udid} was not fully checked.`);
        const newest = reports.find((report) => report.udid === udid);
        if (newest) newest.warnings = [...newest.warnings, backupProblem("unchecked", message)];
      }
      // A store that has left has no more snapshots, and no index.
      if (![layout.state, layout.published].some(isPresent)) throw wentAway(layout.store);
      const others = [
        reportOf(layout.state, lostSnapshots(layout)),
        reportOf(copyLayout(layout).state, messagesCopy(layout) ? [] : copyDamage(layout)),
        reportOf(layout.messageIndex, status === "damaged" ? [message] : []),
      ];
      for (const report of others.filter(({ ok }) => !ok)) {
        reports.push({ udid, snapshot: null, ...report });
        lines.push(...report.problems.map((problem) => `Damage: ${problem.message}`));
      }
    }
  });
  if (reports.length + lines.length === 0) {
    throw new IbackupError("NOT_FOUND", "The store has no backup to check.", {
      hint: "Check --dir, or make one with `ibackup pull`.",
    });
  }
  const snapshots = reports.filter(({ snapshot }) => snapshot !== null);
  const copies = reports.filter(({ only }) => only);
  const damaged = [...snapshots, ...copies].filter(({ ok }) => !ok).length;
  const andCopies =
    copies.length > 0 ? ` and the messages-only copy of ${formatCount(copies.length, "phone")}` : "";
  const besides =
    snapshots.length + copies.length < reports.length ? " The store has other damage, named above." : "";
  lines.push(
    `Checked ${formatCount(snapshots.length, "snapshot")}${andCopies}: ${damaged || "none"} with damage.${besides}${unchecked.join("")}`,
  );
  return {
    ok: reports.every(({ ok }) => ok),
    async print() {
      if (json) return printJson(reports);
      await flush();
      for (const line of lines) print(oneLine(line));
    },
  };
}
