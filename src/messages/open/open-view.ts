import type { Backup } from "../../backup/backup.js";
import { type PasswordSource, Unlocker } from "../../backup/keys/unlocker.js";
import { BackupWatch } from "../../backup/watch.js";
import { IbackupError } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { contactsAt } from "../../people/find-books.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import { LastingIndex } from "../index/lasting-index.js";
import type { MessageWarning } from "../model/index.js";
import type { MessageSource } from "../model/source.js";
import { MergedSource } from "../query/merged.js";
import { MessageView } from "../query/view.js";
import { checkDatabases } from "./check-databases.js";
import type { Location } from "./locate.js";
import { otherSnapshots } from "./other-snapshots.js";
import { Opening } from "./sources.js";

const NO_HISTORY: MessageWarning = {
  kind: "unusable-index",
  messageGuid: null,
  reason: "This backup has no lasting index, so messages that are no longer on the phone cannot be shown.",
};

export interface ViewOptions {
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

/** The one way to a backup's, a database's or a store's messages. */
export async function openView(location: Location, options: ViewOptions = {}): Promise<MessageView> {
  const { merge = [], history = false } = options;
  const inStore = "inStore" in location ? location.inStore : undefined;
  const ownerName = options.me?.trim() || "Me";
  const opening = new Opening(ownerName);
  try {
    const unlocker = new Unlocker(options.password);
    // From now on, since a password can be long in coming.
    const watches = [location, ...merge].map((place) =>
      "path" in place ? new BackupWatch(place.path) : undefined,
    );
    if (options.contacts !== undefined) opening.contacts = await contactsAt(options.contacts);
    const sources: MessageSource[] = [];
    const backups: (ResolvedBackup & Awaited<ReturnType<Opening["backup"]>>)[] = [];
    for (const [i, place] of [location, ...merge].entries()) {
      if ("database" in place) sources.push(await opening.database(place.database));
      else {
        const opened = await opening.backup((i === 0 && options.backup) || place.path, unlocker, {
          watch: watches[i],
          inStore: place.inStore,
        });
        sources.push(opened.source);
        backups.push({ ...place, ...opened });
      }
    }

    const isOlder = inStore && inStore.snapshot.path !== inStore.layout.published;
    const fingerprint = backups[0]?.fingerprint;
    const index =
      inStore &&
      opening.own(new LastingIndex(inStore.layout.messageIndex, { ownerName, fingerprint, history }));
    const past = history ? index?.openHistory(isOlder ? inStore?.snapshot.date : undefined) : undefined;
    if (past) sources.push(past);
    if (backups.filter(({ hasDatabase }) => !hasDatabase).length === sources.length) {
      throw new IbackupError("NOT_FOUND", "The backup has no messages (it has no Library/SMS/sms.db).", {
        hint: inStore && !history ? "Try an older snapshot, or the history." : "Try another backup.",
      });
    }
    const mayDecrypt = !options.forSearch && backups.some(({ reader }) => reader.protection === "encrypted");
    const view = new MessageView({
      ownerName,
      source: sources.length > 1 ? new MergedSource(sources) : (sources[0] as MessageSource),
      spares: otherSnapshots(backups, opening.own(new Opening(ownerName)), unlocker, mayDecrypt),
      // The index knows only this phone, and the names in its own address book.
      index: merge.length === 0 && options.contacts === undefined ? index : undefined,
      history,
      past,
      warnings: [...opening.warnings, ...(history && !past ? [NO_HISTORY] : [])],
      cautions: backups
        .flatMap(({ reader }) => reader.warnings)
        .map(({ message }) => ({ kind: "unfinished-backup", messageGuid: null, reason: message })),
      watches: backups.map(({ reader }) => reader.watch),
      check: async () =>
        (await Promise.all(backups.map((each) => checkDatabases(each.reader, each.inStore)))).flat(),
      close: () => opening.close(),
    });
    if (!options.forSearch) await view.check();
    return view;
  } catch (error) {
    opening.close();
    throw toIbackupError(error);
  }
}
