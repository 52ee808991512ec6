import { asBuffer, asDate, asString } from "../../plist/values.js";
import { type BackupProblem, backupProblem } from "../problems.js";
import type { BackupReader } from "../reader.js";
import type { Plists } from "./check-plists.js";

const STATUS_KEYS: Readonly<Record<string, (value: unknown) => unknown>> = {
  UUID: asString,
  Date: asDate,
  BackupState: asString,
  IsFullBackup: (value) => (typeof value === "boolean" ? value : undefined),
};

/** What no reader needs and a phone is reported to insist on. It refuses before it changes anything. */
export function* doubtsOfPhone({ status, manifest }: Plists): Generator<BackupProblem> {
  const doubt = (what: string): BackupProblem =>
    backupProblem("bad-plist", `${what}, so the phone may refuse the backup.`);
  const lacking = Object.entries(STATUS_KEYS).flatMap(([key, read]) =>
    read(status?.[key]) === undefined ? key : [],
  );
  if (status && lacking.length > 0) yield doubt(`Status.plist has no valid ${lacking.join(", ")}`);
  if (manifest && !asBuffer(manifest.BackupKeyBag)) yield doubt("Manifest.plist has no keybag");
}

/** A tool that rebuilds Manifest.db easily loses SQLite's `user_version`. */
export function* doubtsOfManifest({ manifest }: BackupReader): Generator<BackupProblem> {
  if (manifest.version !== 0) return;
  yield backupProblem(
    "bad-manifest",
    "Manifest.db has no version number (user_version), so the phone may take it for empty and restore nothing.",
  );
}
