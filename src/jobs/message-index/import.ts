import type { Unlocker } from "../../backup/keys/unlocker.js";
import { plistIfReadable, readBackupSummary } from "../../backup/summary.js";
import { canonicalUdid, looksLikeUdid, sameUdid } from "../../core/device-id.js";
import { IbackupError } from "../../core/errors.js";
import { foldName } from "../../core/text.js";
import { writeChecked } from "../../messages/index/checked-file.js";
import { namePath } from "../../messages/index/checksum.js";
import { totalsOf } from "../../messages/index/counts.js";
import type { FileKeeper } from "../../messages/index/file-keeper.js";
import { type ImportCounts, importSource } from "../../messages/index/import.js";
import { isSealed } from "../../messages/index/sealed.js";
import { OWNER } from "../../messages/index/stored-message.js";
import { type AppChoice, isChosen } from "../../messages/model/accounts.js";
import { MISSING_REASONS } from "../../messages/model/describe.js";
import type { Attachment, MessageWarning } from "../../messages/model/index.js";
import { type Location, nameOf } from "../../messages/open/locate.js";
import { newestMessages } from "../../messages/open/newest.js";
import { importedName, phonesWithOnlyIndex } from "../../messages/open/only-index.js";
import { type OpenedParts, openParts } from "../../messages/open/open-view.js";
import type { ViewParts } from "../../messages/query/view.js";
import { phoneLayout } from "../../store/layout.js";
import {
  beginningWith,
  byNewest,
  calledExactly,
  listPhones,
  type NamedBackup,
  newestInStore,
  ofOnePhone,
} from "../../store/named-backups.js";
import { prepareStore } from "../../store/phone-writer.js";
import { phonesIn } from "../../store/snapshots.js";
import { lockOf, type UpdateOptions, withIntake } from "./update.js";

/** Stands for a phone's UDID where no source has one. */
const NO_PHONE = "archive";
const NOTHING = { added: 0, known: 0, forgotten: 0, attachments: 0, missingAttachments: 0 };

export interface ImportOptions extends Pick<UpdateOptions, "signal" | "onProgress" | "onWarning"> {
  store: string;
  /** Default: Messages, or for a bare database whichever app's it is. */
  app?: AppChoice | undefined;
  /** The phone whose index takes them. Default: the store's only one, or in an empty store the newest source's. */
  into?: string | undefined;
  unlocker: Unlocker;
  contacts?: string | undefined;
  /** Whether to copy the sources' attachments. Default: true. */
  attachments?: boolean | undefined;
  /** Whether that phone's own attachments are kept. */
  keepsAttachments?: ((udid: string) => boolean | undefined) | undefined;
  newStore?: boolean | undefined;
}

export interface ImportedSource extends ImportCounts {
  source: string;
  /** The files that it added, and those that its messages name and it lacks. */
  attachments: number;
  missingAttachments: number;
  /** What is there and could not be read. */
  warnings: MessageWarning[];
}

export interface ImportResult {
  udid: string;
  deviceName: string | null;
  path: string;
  sealed: boolean;
  /** What was imported, and how many messages the index has of that. */
  app: AppChoice;
  messages: number;
  sources: ImportedSource[];
}

/** Takes backups and databases into a phone's index for good, all or nothing. */
export async function importMessages(
  locations: readonly Location[],
  options: ImportOptions,
): Promise<ImportResult> {
  const { store, unlocker, signal, onWarning } = options;
  const backups = locations.flatMap(describe).sort(byNewest);
  const { udid, deviceName } = choosePhone(store, options.into, backups);
  const layout = phoneLayout(store, udid);
  const encrypted = backups.filter((backup) => backup.encrypted);
  const open = (location: Location, app: AppChoice | undefined): Promise<OpenedParts> =>
    openParts(location, {
      app,
      password: unlocker,
      me: OWNER,
      contacts: options.contacts,
      history: true,
      into: layout.messageIndex,
    });
  // A source that cannot be opened fails before anything is made, and every password is asked for at the start.
  const sealedSources: string[] = [];
  const plans: { location: Location; apps: AppChoice[]; missing: MessageWarning[] }[] = [];
  for (const location of locations) {
    const parts = await open(location, options.app);
    try {
      sealedSources.push(...parts.indexes.map(({ path }) => path).filter(isSealed));
      if (options.app === undefined && parts.leavesWhatsApp())
        onWarning?.(`${nameOf(location)} also has WhatsApp, which only --app all or --app whatsapp imports.`);
      plans.push({
        location,
        apps: (["messages", "whatsapp"] as const).filter((app) =>
          parts.apps.some(({ prefix }) => isChosen(app, prefix)),
        ),
        missing: parts.warnings.filter(({ kind }) => kind === "missing-app"),
      });
    } finally {
      parts.close();
    }
  }
  prepareStore(layout, options.newStore === true);

  const otherLock = async () => encrypted[0] && lockOf(encrypted[0].path, unlocker);
  const result = await withIntake(
    layout,
    { ...options, password: unlocker, otherLock, indexAttachments: options.keepsAttachments?.(udid) },
    async (intake, index, files) => {
      await intake.newest();
      for (const { message } of files.failures.splice(0)) onWarning?.(message);
      intake.rememberForgotten();
      const sources: ImportedSource[] = [];
      for (const { location, apps, missing } of plans) {
        const total: ImportedSource = { source: nameOf(location), ...NOTHING, warnings: [...missing] };
        // Each app by itself, since the index keeps their people apart.
        for (const app of apps) {
          const parts = await open(location, app);
          try {
            const found = await parts.check();
            const { keep, tally } = keeping(parts, files, options.attachments !== false);
            const counts = await importSource({
              index,
              source: parts.source,
              prefix: app === "messages" ? "" : "whatsapp:",
              isDamaged: found.some(({ kind }) => kind === "damaged-database"),
              keep,
              signal,
              onProgress: intake.onProgress,
            });
            for (const watch of parts.watches) watch.check();
            const unread = files.failures.splice(0).map(
              ({ message }): MessageWarning => ({
                kind: "damaged-attachment",
                messageGuid: null,
                reason: message,
              }),
            );
            const warnings = [
              ...parts.cautions,
              ...parts.warnings,
              ...found,
              ...parts.source.warnings(),
              ...unread,
            ];
            addUp(total, { ...counts, ...tally() }, warnings);
          } finally {
            parts.close();
          }
        }
        sources.push(total);
      }
      if (!newestMessages(layout) && importedName(layout) === undefined)
        writeChecked(namePath(layout.messageIndex), { name: deviceName ?? udid });
      const [only = "messages", ...more] = new Set(plans.flatMap(({ apps }) => apps));
      const app = more.length > 0 ? "all" : only;
      return { app, messages: totalsOf(index, app).messages, sources };
    },
  );
  const sealed = isSealed(layout.messageIndex);
  if (!sealed && encrypted.length + sealedSources.length > 0)
    onWarning?.(
      `This index is not sealed, so it holds the messages of ${encrypted[0]?.path ?? sealedSources[0]} unencrypted. It is sealed once the phone has an encrypted backup.`,
    );
  return { udid, deviceName, path: layout.messageIndex, sealed, ...result };
}

/** What concerns the backup as a whole is noticed with each app, and said once. */
function addUp(total: ImportedSource, counts: typeof NOTHING, warnings: MessageWarning[]): void {
  for (const name of Object.keys(NOTHING) as (keyof typeof NOTHING)[]) total[name] += counts[name];
  const said = new Set(total.warnings.flatMap(({ messageGuid, reason }) => (messageGuid ? [] : reason)));
  total.warnings = [...total.warnings, ...warnings.filter(({ reason }) => !said.has(reason))];
}

function keeping({ source, spares }: ViewParts, files: FileKeeper, isWanted: boolean) {
  const before = files.added;
  const missing = new Set<string>();
  return {
    tally: () => ({ attachments: files.added - before, missingAttachments: missing.size }),
    async keep(attachment: Attachment, isPreview = false): Promise<void> {
      const { failures } = files;
      const earlier = failures.length;
      if (!isWanted || (await files.keep(attachment, source))) return;
      let reason = source.absence?.(attachment);
      for await (const holder of spares?.(attachment) ?? []) {
        const madeGood = failures.length - earlier;
        if (await files.keep(attachment, holder)) return void failures.splice(earlier, madeGood);
        reason ??= holder.absence?.(attachment);
      }
      if (failures.length > earlier) return;
      if (reason === "unreadable" || reason === "locked") {
        const message = `${attachment.name} could not be kept: ${MISSING_REASONS[reason]}.`;
        failures.push(new IbackupError("BACKUP_DAMAGED", message));
      } else if (!isPreview) missing.add(attachment.guid);
    },
  };
}

function describe(location: Location): (NamedBackup & { encrypted: boolean }) | [] {
  if (!("path" in location)) return [];
  const { udid, deviceName, date, encrypted } = readBackupSummary(location.path, plistIfReadable);
  const id = udid !== null && looksLikeUdid(udid) ? canonicalUdid(udid) : NO_PHONE;
  return { udid: id, deviceName, date, encrypted, path: location.path, source: "store" };
}

function choosePhone(
  store: string,
  into: string | undefined,
  sources: readonly NamedBackup[],
): Pick<NamedBackup, "udid" | "deviceName"> {
  const phones = [...newestInStore(phonesIn(store), true), ...phonesWithOnlyIndex(store)];
  if (into === undefined)
    return (
      ofOnePhone(phones, "--into is missing, and the store has several phones") ??
      sources[0] ?? { udid: NO_PHONE, deviceName: "Archive" }
    );
  const name = into.trim();
  const known = calledExactly(phones, name);
  if (known) return known;
  const source = sources.find(
    ({ udid, deviceName }) => sameUdid(udid, name) || foldName(deviceName ?? "") === foldName(name),
  );
  if (source && !phones.some(({ udid }) => udid === source.udid)) return source;
  if (looksLikeUdid(name)) return { udid: canonicalUdid(name), deviceName: null };
  const begun = beginningWith(phones, name);
  if (begun) return begun;
  if (phones.length === 0 && name !== "") return { udid: NO_PHONE, deviceName: name };
  // An import cannot be undone as a whole, so a mistyped name must not begin a second history.
  throw new IbackupError("NOT_FOUND", `"${into}" is not a phone in the store ${store}.`, {
    hint: `${phones.length > 0 ? `The store has ${listPhones(phones)}. ` : ""}To begin another phone's history, give a source's name or a UDID.`,
  });
}
