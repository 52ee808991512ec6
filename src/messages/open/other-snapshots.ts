import { payloadPaths } from "../../backup/entry.js";
import type { Unlocker } from "../../backup/keys/unlocker.js";
import { regularFileStats } from "../../backup/stored-file.js";
import { hasCode } from "../../core/errors.js";
import { ifReadable } from "../../core/files.js";
import { backupLayout, copyLayout } from "../../store/layout.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import { listSnapshots } from "../../store/snapshots.js";
import { prefixOf } from "../model/accounts.js";
import type { MessageApp } from "../model/app.js";
import type { MissingReason } from "../model/index.js";
import type { MessageSource } from "../model/source.js";
import type { Spares } from "../query/attachments.js";
import { APPS } from "./apps.js";
import type { Opening } from "./sources.js";

type InStore = NonNullable<ResolvedBackup["inStore"]>;

/**
 * The other snapshots of these backups' phones and their messages-only copies. The oldest come first, since they
 * have most of what was lost.
 * None is listed until a file is missing, and none opened unless it has that file or may know its path.
 * `mayDecrypt` lets an encrypted one be opened for the path alone, which takes seconds.
 */
export function otherSnapshots(
  backups: readonly ResolvedBackup[],
  opening: Opening,
  unlocker: Unlocker,
  mayDecrypt: boolean,
): Spares {
  let others: InStore[] | undefined;
  const list = (): InStore[] =>
    backups
      .flatMap(({ inStore }) => (inStore ? [copyLayout(inStore.layout), backupLayout(inStore.layout)] : []))
      .flatMap((layout) => listSnapshots(layout).map((snapshot) => ({ layout, snapshot })))
      .filter(({ snapshot }) => !backups.some(({ path }) => path === snapshot.path))
      .reverse();
  const opened = new Map<string, Promise<MessageSource | MissingReason>>();
  const openFor = (app: MessageApp, inStore: InStore): Promise<MessageSource | MissingReason> => {
    const { path } = inStore.snapshot;
    const source =
      opened.get(app.prefix + path) ??
      opening
        .backup(path, unlocker, { inStore })
        .then((backup) => backup.read(app))
        .catch((error: unknown) =>
          hasCode(error, "WRONG_PASSWORD", "PASSWORD_REQUIRED") ? "locked" : "unreadable",
        );
    opened.set(app.prefix + path, source);
    return source;
  };

  return async function* ({ guid, messageGuid, storedPath, createdAt }) {
    const app = APPS.find(({ prefix }) => prefix === prefixOf(messageGuid)) ?? APPS[0];
    const { media } = app;
    others ??= list();
    const inside = storedPath === null ? undefined : media.inside(storedPath);
    if (inside !== undefined) {
      // A payload is named by the hash of its path, also in an encrypted backup.
      const spellings = new Set([inside, inside.normalize("NFD"), inside.normalize("NFC")]);
      const names = [...spellings].flatMap((each) => payloadPaths("", media.domains[0], media.folder + each));
      for (const other of others) {
        if (!names.some((name) => ifReadable(() => regularFileStats(`${other.snapshot.path}/${name}`))))
          continue;
        const source = await openFor(app, other);
        yield typeof source === "string" ? { file: () => undefined, absence: () => source } : source;
      }
      // A path from a Mac or from another phone says nothing of where this phone kept the file.
      if (storedPath?.includes(media.folder) && backups.length === 1) return;
    }
    let decrypts = mayDecrypt && inside === undefined;
    for (const other of others) {
      const { date, encrypted } = other.snapshot;
      if ((encrypted && !decrypts) || (createdAt !== null && date < new Date(createdAt))) continue;
      const source = await openFor(app, other);
      if (typeof source === "string") continue;
      yield source;
      // The first to know the attachment is the likeliest to have it, and most were never downloaded.
      if (encrypted && source.ownerOfAttachment(guid)) decrypts = false;
    }
  };
}
