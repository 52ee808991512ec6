// The public API. Every name here is kept for good, so each is chosen; docs/library.md describes them.

export {
  type Backup,
  type BackupFile,
  type ListFilesOptions,
  type OpenBackupOptions,
  openBackup,
} from "./backup/backup.js";
export { type ExtractOptions, type ExtractResult, extractFiles } from "./backup/extract/extract.js";
export type { BackupProblem } from "./backup/problems.js";
export type { VerifyReport } from "./backup/verify/verify-report.js";
export { type ErrorCode, IbackupError } from "./core/errors.js";
export { type Device, listDevices } from "./jobs/devices/list.js";
export { pair, unpair } from "./jobs/devices/trust.js";
export type { JobEvent } from "./jobs/events.js";
export { type FindBackupsOptions, type FoundBackup, findBackups } from "./jobs/find-backups.js";
export { listSnapshots } from "./jobs/list-snapshots.js";
export { type PullOptions, type PullResult, pull } from "./jobs/pull/pull.js";
export {
  type RestoreOptions,
  type RestorePlan,
  type RestoreResult,
  restore,
} from "./jobs/restore/restore.js";
export { type VerifyOptions, verifyBackup } from "./jobs/verify.js";
export type { ExportOptions, ExportResult } from "./messages/export/types.js";
export { type Messages, openMessages } from "./messages/library/messages.js";
export type { MessageQuery, OpenMessagesOptions } from "./messages/library/options.js";
export type { Attachment, Chat, Message, MessagePart, Person, Reaction } from "./messages/model.js";
export type { Snapshot } from "./store/snapshots.js";
export { createRelay, type Relay, type RelayOptions } from "./usbmux/relay.js";
export { openTunnel } from "./usbmux/tunnel.js";
export { type DeviceWatcher, watchDevices } from "./usbmux/watcher.js";
