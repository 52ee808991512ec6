import type { Backup } from "../../backup/backup.js";
import { type PasswordSource, Unlocker } from "../../backup/keys/unlocker.js";
import { BackupWatch } from "../../backup/watch.js";
import { IbackupError } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { listSnapshots } from "../../store/snapshots.js";
import { AttachmentFiles } from "../attachments/files.js";
import { inPlainBackups } from "../attachments/places.js";
import { LastingIndex } from "../index/lasting-index.js";
import { MergedReader } from "../merged-reader.js";
import type { MessageWarning } from "../model.js";
import { checkDatabases } from "./check-databases.js";
import { contactsAt } from "./contacts.js";
import type { Location } from "./locate.js";
import { OpenedSource } from "./opened-source.js";
import { type Naming, type Origin, openBackupOrigin, openFileOrigin } from "./origin.js";

const NO_HISTORY: MessageWarning = {
  kind: "unusable-index",
  messageGuid: null,
  reason: "This backup has no lasting index, so messages that are no longer on the phone cannot be shown.",
};

export interface SourceOptions {
  password?: PasswordSource | undefined;
  me?: string | undefined;
  contacts?: string | undefined;
  history?: boolean | undefined;
  merge?: readonly Location[] | undefined;
  /** The backup at the location, if the caller has it open already. */
  backup?: Backup | undefined;
  /** The index may answer, so the databases are checked only if a search has to read them. */
  forSearch?: boolean | undefined;
}

export async function openSource(location: Location, options: SourceOptions = {}): Promise<OpenedSource> {
  const { merge = [], history = false } = options;
  const inStore = "inStore" in location ? location.inStore : undefined;
  const resources: { close(): void }[] = [];
  const close = (): void => {
    for (const resource of resources.splice(0)) resource.close();
  };
  try {
    const ownerName = options.me?.trim() || "Me";
    const unlocker = new Unlocker(options.password);
    const origins: Origin[] = [];
    // From now on, since a password can be long in coming.
    const watches = new Map(
      [location, ...merge].map((place) => [place, "path" in place ? new BackupWatch(place.path) : undefined]),
    );
    let contacts = options.contacts === undefined ? [] : await contactsAt(options.contacts);
    for (const place of [location, ...merge]) {
      const naming: Naming = { ownerName, contacts };
      const given = place === location ? options.backup : undefined;
      const origin = await ("database" in place
        ? openFileOrigin(place.database, naming)
        : openBackupOrigin(given ?? place.path, unlocker, naming, watches.get(place)));
      resources.push(origin);
      origins.push(origin);
      // One address book names everyone, so that a person is called the same throughout.
      contacts = [...origin.contacts];
    }
    const [main] = origins as [Origin];

    const snapshots = inStore && history ? listSnapshots(inStore.layout) : [];
    const isOlder = inStore && inStore.snapshot.path !== inStore.layout.published;
    const index =
      inStore &&
      new LastingIndex(inStore.layout.messageIndex, { ownerName, fingerprint: main.fingerprint, history });
    if (index) resources.push(index);
    const past = history ? index?.openHistory(isOlder ? inStore.snapshot.date : undefined) : undefined;
    if (!past && !origins.some(({ hasDatabase }) => hasDatabase)) {
      throw new IbackupError("NOT_FOUND", "The backup has no messages (it has no Library/SMS/sms.db).", {
        hint: inStore && !history ? "Try an older snapshot, or the history." : "Try another backup.",
      });
    }
    const readers = [...origins.map(({ reader }) => reader), ...(past ? [past] : [])];
    const keptFolders = snapshots.filter(({ encrypted }) => !encrypted).map(({ path }) => path);
    const check = async (): Promise<MessageWarning[]> => {
      const found: MessageWarning[] = [];
      for (const [at, place] of [location, ...merge].entries()) {
        const backup = origins[at]?.backup;
        if (backup && "path" in place) found.push(...(await checkDatabases(backup, place.inStore)));
      }
      return found;
    };
    const source = new OpenedSource({
      ownerName,
      reader: readers.length > 1 ? new MergedReader(readers) : main.reader,
      files: new AttachmentFiles(
        origins.map(({ place }) => place),
        [inPlainBackups(keptFolders), ...origins.flatMap(({ lastResort }) => lastResort ?? [])],
      ),
      // The index knows only this phone, and the names in its own address book.
      index: merge.length === 0 && options.contacts === undefined ? index : undefined,
      history,
      past,
      warnings: [...origins.flatMap(({ warnings }) => warnings), ...(history && !past ? [NO_HISTORY] : [])],
      cautions: origins.flatMap(({ cautions }) => cautions ?? []),
      watches: origins.flatMap(({ backup }) => backup?.watch ?? []),
      check,
      close,
    });
    if (!options.forSearch) await source.check();
    return source;
  } catch (error) {
    close();
    throw toIbackupError(error);
  }
}
