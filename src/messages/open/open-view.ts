import type { Backup } from "../../backup/backup.js";
import { type PasswordSource, Unlocker } from "../../backup/keys/unlocker.js";
import type { BackupReader } from "../../backup/reader.js";
import { BackupWatch } from "../../backup/watch.js";
import { IbackupError } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { contactsAt } from "../../people/find-books.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import { LONG_WAIT_MS, openIndex } from "../index/index-file.js";
import { isSealed } from "../index/sealed.js";
import { IndexSource } from "../index/source.js";
import { type AppChoice, isChosen } from "../model/accounts.js";
import type { MessageApp } from "../model/app.js";
import type { MessageWarning } from "../model/index.js";
import type { MessageSource } from "../model/source.js";
import { IndexAid } from "../query/index-aid.js";
import { about, MergedSource } from "../query/merged.js";
import { MessageView, type ViewParts } from "../query/view.js";
import { APPS, appsOf } from "./apps.js";
import { checkDatabases } from "./check-databases.js";
import { type Location, nameOf } from "./locate.js";
import { originOf } from "./origin.js";
import { otherSnapshots } from "./other-snapshots.js";
import { calledLike, describeWithheld, Opening } from "./sources.js";

/** Reading the backup itself is quicker than waiting for an update to end. */
const SHORT_WAIT_MS = 200;

const NO_HISTORY: MessageWarning = {
  kind: "unusable-index",
  messageGuid: null,
  reason: "This backup has no lasting index, so messages that are no longer on the phone cannot be shown.",
};

export interface ViewOptions {
  /** Default: Messages, or for a bare database whichever app's it is. */
  app?: AppChoice | undefined;
  password?: PasswordSource | Unlocker | undefined;
  me?: string | undefined;
  /** A path from `locateContacts`. */
  contacts?: string | undefined;
  history?: boolean | undefined;
  merge?: readonly Location[] | undefined;
  /** The backup at the location, if the caller has it open already. */
  backup?: Backup | undefined;
  /** The index may answer, so the databases are checked only if a search has to read them. */
  forSearch?: boolean | undefined;
  /** How long to wait for an index that another command is writing. */
  indexWaitMs?: number | undefined;
  /** The index that the messages are read for: it is not opened, and errors name their source. */
  into?: string | undefined;
  /** Hears of an index that took another password than its phone's newest backup. */
  onEarlierPassword?: ((backup: ResolvedBackup) => void) | undefined;
}

/** One location, open. */
interface Place {
  /** What to call it, if there are several. */
  name: string | undefined;
  source: MessageSource;
  /** Those whose databases are read, those that are there and were not chosen, and those that keep theirs away. */
  apps: MessageApp[];
  unchosen?: MessageApp[];
  withheld?: MessageApp[];
  backup?: ResolvedBackup & { reader: BackupReader };
  /** Null for a phone that has only an index. */
  fingerprint?: string | null | undefined;
  indexPath?: string | undefined;
}

/** The one way to a backup's, a database's or a store's messages. */
export async function openView(location: Location, options: ViewOptions = {}): Promise<MessageView> {
  const view = new MessageView(await openParts(location, options));
  try {
    if (!options.forSearch) await view.check();
    return view;
  } catch (error) {
    view.close();
    throw toIbackupError(error);
  }
}

export interface OpenedParts extends ViewParts {
  /** The apps of which it may have messages. */
  apps: MessageApp[];
  /** Whether it also has WhatsApp, which was not chosen. */
  leavesWhatsApp(): boolean;
}

export async function openParts(location: Location, options: ViewOptions): Promise<OpenedParts> {
  const { merge = [], password, app = "messages" } = options;
  const ownerName = options.me?.trim() || "Me";
  const opening = new Opening(ownerName);
  const unlocker = password instanceof Unlocker ? password : new Unlocker(password);
  try {
    const locations = [location, ...merge];
    // From now on, since a password can be long in coming.
    const watches = locations.map((each) => ("path" in each ? new BackupWatch(each.path) : undefined));
    const places: Place[] = [];
    const warnings: MessageWarning[] = [];
    if (options.contacts !== undefined) {
      opening.contacts = await contactsAt(options.contacts, {
        unlocker,
        own: (backup) => opening.own(backup),
        warn: (reason) => warnings.push({ kind: "damaged-contacts", messageGuid: null, reason }),
      });
    }
    for (const [i, each] of locations.entries()) {
      const name = merge.length > 0 || options.into ? nameOf(each) : undefined;
      const given = i === 0 ? options.backup : undefined;
      const opened = openPlace(each, options.app, opening, unlocker.asking(name), given, watches[i]);
      places.push({ ...(await opened.catch((error: unknown) => throwNaming(name, error))), name });
      const missing = (places[i]?.withheld ?? []).map(
        (one): MessageWarning => ({ kind: "missing-app", messageGuid: null, reason: describeWithheld(one) }),
      );
      warnings.push(...[...opening.warnings.splice(0), ...missing].map((warning) => about(name, warning)));
    }

    const indexes: ViewParts["indexes"] = [];
    const pasts: IndexSource[] = [];
    for (const place of places) {
      const path = place.indexPath;
      if (!path || path === options.into || indexes.some((known) => known.path === path)) continue;
      const history = options.history === true || place.fingerprint === null;
      const index = await openIndexOf(place, path, history, opening, unlocker, { ...options, ownerName });
      indexes.push({ path, aid: index && new IndexAid(index, history) });
      if (history && index instanceof IndexSource) pasts.push(index);
    }
    const history = options.history === true || pasts.length > 0;
    if (pasts.length === 0 && places.every(({ apps }) => apps.length === 0))
      throw nothingToRead(places[0] as Place, app, history);
    if (history && pasts.length === 0 && !options.into) warnings.push(NO_HISTORY);

    const sources = [...places.map(({ source }) => source), ...pasts];
    const backups = places.flatMap(({ backup }) => backup ?? []);
    const mayDecrypt = !options.forSearch && backups.some(({ reader }) => reader.protection === "encrypted");
    const inSnapshots = otherSnapshots(backups, opening.own(new Opening(ownerName)), unlocker, mayDecrypt);
    return {
      origins: () => locations.map((each, i) => originOf(each, places[i]?.backup?.reader)),
      ownerName,
      source: asOne(
        sources,
        places.flatMap(({ name }) => name ?? []),
      ),
      apps: [...new Set([...places.flatMap(({ apps }) => apps), ...(pasts.length > 0 ? appsOf(app) : [])])],
      leavesWhatsApp: () =>
        app === "messages" &&
        (places.some(({ unchosen }) => unchosen?.length) || pasts.some((past) => past.has("whatsapp"))),
      async *spares(attachment) {
        if (places.length > 1) yield* places.map(({ source }) => source);
        yield* indexes.flatMap(({ aid }) => aid ?? []);
        yield* inSnapshots(attachment);
      },
      // It knows only this phone, and the names in its own address books.
      index: merge.length === 0 && options.contacts === undefined ? indexes[0]?.aid : undefined,
      indexes,
      history,
      warnings,
      cautions: backups
        .flatMap(({ reader }) => reader.warnings)
        .map(({ message }) => ({ kind: "unfinished-backup", messageGuid: null, reason: message })),
      watches: backups.map(({ reader }) => reader.watch),
      async check() {
        const found: MessageWarning[] = [];
        for (const { backup, name, apps } of places)
          if (backup)
            found.push(
              ...(await checkDatabases(backup.reader, backup.inStore, apps)).map((each) => about(name, each)),
            );
        return found;
      },
      close: () => opening.close(),
    };
  } catch (error) {
    opening.close();
    throw toIbackupError(error);
  }
}

const asOne = (sources: MessageSource[], names?: string[]): MessageSource =>
  sources.length > 1 ? new MergedSource(sources, names) : (sources[0] as MessageSource);

async function openPlace(
  location: Location,
  choice: AppChoice | undefined,
  opening: Opening,
  unlocker: Unlocker,
  given: Backup | undefined,
  watch: BackupWatch | undefined,
): Promise<Omit<Place, "name">> {
  const chosen = appsOf(choice ?? "messages");
  if ("database" in location) {
    const { database, others } = location;
    const all = [database, ...(others ?? [])];
    const paths = others ? all.filter((path) => chosen.some((app) => app === calledLike(path))) : all;
    const opened: [MessageApp, MessageSource][] = [];
    for (const path of paths) opened.push(await opening.database(path, choice));
    return {
      source: asOne(opened.map(([, source]) => source)),
      apps: opened.map(([app]) => app),
      unchosen: all.flatMap((path) => (paths.includes(path) ? [] : (calledLike(path) ?? []))),
    };
  }
  if ("onlyIndex" in location)
    return {
      source: await opening.nothing(),
      apps: [],
      fingerprint: null,
      indexPath: location.onlyIndex.messageIndex,
    };
  const { path, inStore } = location;
  const backup = await opening.backup(given ?? path, unlocker, { watch, inStore });
  const { reader } = backup;
  const apps = chosen.filter(backup.has);
  if (apps.length === 0 && reader.noManifest) throw reader.noManifest;
  const sources: MessageSource[] = [];
  for (const app of apps.length > 0 ? apps : chosen.slice(0, 1)) sources.push(await backup.read(app));
  return {
    source: asOne(sources),
    apps,
    unchosen: APPS.filter((app) => !chosen.includes(app) && backup.has(app)),
    withheld: backup.withheld(chosen),
    fingerprint: backup.fingerprint(),
    backup: { ...location, reader },
    indexPath: inStore?.layout.messageIndex,
  };
}

function nothingToRead(
  { name, indexPath, unchosen, withheld }: Place,
  choice: AppChoice,
  history: boolean,
): IbackupError {
  const files = [...new Set(appsOf(choice).map(({ database }) => database.path))].join(" and no ");
  const what = choice === "whatsapp" ? "WhatsApp chats" : "messages";
  const hint =
    withheld?.[0]?.adviceIfWithheld ??
    (unchosen?.some(({ prefix }) => isChosen("whatsapp", prefix))
      ? "It has WhatsApp chats, which --app whatsapp reads."
      : indexPath && !history
        ? "Try an older snapshot, or the history."
        : "Try another backup.");
  return new IbackupError("NOT_FOUND", `${name ?? "The backup"} has no ${what} (it has no ${files}).`, {
    hint,
  });
}

/** Without `history` the index is only a help, so nobody is asked for its password, and a failure is given back. */
async function openIndexOf(
  { backup, fingerprint, name }: Place,
  path: string,
  history: boolean,
  opening: Opening,
  unlocker: Unlocker,
  {
    ownerName,
    onEarlierPassword,
    app = "messages",
    indexWaitMs = LONG_WAIT_MS,
  }: ViewOptions & { ownerName: string },
): Promise<IndexSource | IbackupError | undefined> {
  try {
    if (!history && backup?.reader.protection !== "encrypted" && isSealed(path)) return undefined;
    const index = history
      ? await openIndex(
          path,
          unlocker.asking(name ? `the message index of ${name}` : "the message index"),
          indexWaitMs,
        )
      : await openIndex(path, unlocker, SHORT_WAIT_MS);
    if (!index) return undefined;
    opening.own(index).database.pragma(`busy_timeout = ${indexWaitMs}`);
    const { layout, snapshot } = backup?.inStore ?? {};
    const until = snapshot?.path === layout?.published ? undefined : snapshot?.date.getTime();
    const keys = index.keys && until === undefined ? await backup?.reader.unlock() : undefined;
    if (backup && keys && keys.password() !== index.keys?.password()) onEarlierPassword?.(backup);
    return new IndexSource(index.database, { path, app, ownerName, fingerprint, until });
  } catch (error) {
    if (history) throw error;
    return toIbackupError(error);
  }
}

function throwNaming(name: string | undefined, thrown: unknown): never {
  const error = toIbackupError(thrown);
  if (name === undefined || error.message.includes(name)) throw error;
  throw new IbackupError(error.code, `${name}: ${error.message}`, error);
}
