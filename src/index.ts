/// <reference types="node" preserve="true" />
// The public API. Every name here is kept for good, so each is chosen; docs/library.md describes them.

export type {
  Backup,
  BackupFile,
  ListFilesOptions,
  OpenBackupOptions,
} from "./backup/backup.js";
export type { BackupFileType } from "./backup/entry.js";
export { type ExtractOptions, type ExtractResult, extractFiles } from "./backup/extract/extract.js";
export type { ReadProgress } from "./backup/job.js";
export type { PasswordSource } from "./backup/keys/unlocker.js";
export type { Preset } from "./backup/presets.js";
export type { BackupProblem, ProblemKind } from "./backup/problems.js";
export type { BackupSummary } from "./backup/summary.js";
export type { VerifyCheck, VerifyReport } from "./backup/verify/verify-report.js";
export type { Call } from "./calls/call.js";
export type { ExportedVoicemail, VoicemailExport } from "./calls/export-voicemail.js";
export type { CallList } from "./calls/read-calls.js";
export type { Voicemail, VoicemailList } from "./calls/voicemail.js";
export type { ErrorDetails, IbackupErrorOptions } from "./core/errors.js";
export { type ErrorCode, IbackupError } from "./core/errors.js";
export { type Device, listDevices } from "./jobs/devices/list.js";
export type { DeviceOptions, SearchOptions, Via } from "./jobs/devices/options.js";
export { createRelay, openTunnel } from "./jobs/devices/ports.js";
export type { PairOptions } from "./jobs/devices/trust.js";
export { pair, unpair } from "./jobs/devices/trust.js";
export type { JobEvent, JobState } from "./jobs/events.js";
export { type FindBackupsOptions, type FoundBackup, findBackups } from "./jobs/find-backups.js";
export { listSnapshots } from "./jobs/list-snapshots.js";
export { openBackup } from "./jobs/open-backup.js";
export {
  type CallOptions,
  type ExportContactsOptions,
  type ExportVoicemailsOptions,
  exportContacts,
  exportVoicemails,
  listCalls,
  listVoicemails,
} from "./jobs/personal/library.js";
export type { ContactsExport } from "./jobs/personal/write-contacts.js";
export { type PullOptions, type PullResult, pull } from "./jobs/pull/pull.js";
export {
  type RestoreOptions,
  type RestorePlan,
  type RestoreResult,
  restore,
} from "./jobs/restore/restore.js";
export { type VerifyOptions, verifyBackup } from "./jobs/verify.js";
export type {
  ExportFormat,
  ExportOptions,
  ExportResult,
  ExportWarning,
  MediaProgress,
  MissingAttachment,
} from "./messages/export/types.js";
export type { AppChoice } from "./messages/model/accounts.js";
export type {
  Attachment,
  AttachmentKind,
  AttachmentPart,
  CardKind,
  CardPart,
  Chat,
  ChatDay,
  ChatEvent,
  ChatEventKind,
  Message,
  MessageEdit,
  MessageFlag,
  MessagePart,
  MessageStats,
  MessageWarning,
  MissingReason,
  OrphanedReaction,
  Person,
  PollOption,
  PollPart,
  Quote,
  Reaction,
  ReactionKind,
  SketchPart,
  TextPart,
  TextRun,
  TextStyle,
  Translation,
  UnsentPart,
} from "./messages/model/index.js";
export { type Messages, openMessages } from "./messages/open/messages.js";
export type {
  AttachmentQuery,
  ChatQuery,
  MessageQuery,
  MessageTree,
  OpenMessagesOptions,
  SearchQuery,
} from "./messages/open/options.js";
export type { MessageFilter } from "./messages/query/selection.js";
export type { SnapshotOrigin } from "./store/record-file.js";
export type { RetentionPolicy } from "./store/retention.js";
export type { Snapshot } from "./store/snapshots.js";
export type { ConnectionKind } from "./usbmux/attachments.js";
export type { UsbmuxOptions } from "./usbmux/client.js";
export type { Relay, RelayConnection, RelayEvents, RelayOptions, RelayPort } from "./usbmux/relay.js";
export type { TunnelOptions } from "./usbmux/tunnel.js";
export type { AttachedDevice, DeviceWatcherEvents } from "./usbmux/watcher.js";
export { type DeviceWatcher, watchDevices } from "./usbmux/watcher.js";
