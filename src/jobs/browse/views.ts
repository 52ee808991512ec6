// What the pages show of one phone, as plain data.
import { type BackupDiff, diffBackups } from "../../backup/diff/diff.js";
import { fileIdOf } from "../../backup/entry.js";
import { backupProblem, type ReadReport } from "../../backup/problems.js";
import { readCalls } from "../../calls/read-calls.js";
import { storedVoicemails } from "../../calls/voicemail.js";
import { hasCode } from "../../core/errors.js";
import { addTo } from "../../core/grouping.js";
import { Shelf, using } from "../../core/shelf.js";
import type { Paging } from "../../messages/query/paging.js";
import { listSnapshots } from "../../store/snapshots.js";
import { readWithNames } from "../personal/with-names.js";
import { appTitles } from "./app-titles.js";
import type { Archive } from "./archive.js";
import { type CameraRoll, cameraRoll, identityOf, type Photo, withLiveVideos } from "./camera-roll.js";
import { FileTree } from "./file-tree.js";
import type { OpenSnapshot } from "./open-snapshot.js";
import { DELETED, DELETED_HIDDEN, FOUND_AT_A_TIME, keyOf, sliceOf } from "./slice.js";
import type { Position } from "./stretch.js";

const PHOTOS_AT_A_TIME = 120;
const ROWS_AT_A_TIME = 200;

const notesOf = ({ problems, warnings }: ReadReport): string[] =>
  [...problems, ...warnings].map(({ message }) => message);

type Views = ReturnType<typeof viewsOf>["views"];
export type Shown<Name extends keyof Views> = Awaited<ReturnType<Views[Name]>>;

/** `signalOf` gives a signal that ends with the request of that number. */
export function viewsOf(archive: Archive, signal: AbortSignal, signalOf: (request: number) => AbortSignal) {
  /** What took several snapshots to work out. */
  const compared = <T>() => new Shelf<T>({ most: 2, idleMs: 15 * 60_000 });
  const diffs = compared<BackupDiff>();
  const deleted = compared<CameraRoll & { locked: string[] }>();

  const rollOf = (snapshot: OpenSnapshot): Promise<CameraRoll> => cameraRoll(snapshot);
  const callsOf = ({ resolved, backup }: OpenSnapshot) =>
    readWithNames({ ...resolved, open: backup }, undefined, archive.unlocker, readCalls);
  const voicemailsOf = ({ resolved, backup }: OpenSnapshot) =>
    readWithNames({ ...resolved, open: backup }, undefined, archive.unlocker, async (reading) => {
      const stored = await storedVoicemails(reading);
      const voicemails = stored.map(({ voicemail, audio }) => ({ ...voicemail, audioId: audio?.id }));
      return { voicemails: voicemails.reverse(), ...reading.report };
    });

  /** The photos that snapshot `id` lacks, each from the latest older one that has it. */
  async function deletedBefore(id: string, roll: CameraRoll): Promise<CameraRoll & { locked: string[] }> {
    const ids = listSnapshots(archive.layout).map((snapshot) => snapshot.id);
    const older = ids.slice(ids.indexOf(id) + 1);
    return deleted.get(`${archive.unlocks} ${id} ${older}`, async () => {
      const seen = new Set(withLiveVideos([...roll.groups.values()].flat()).map(identityOf));
      const groups = new Map<string, Photo[]>();
      const [gaps, notes, locked]: [string[], string[], string[]] = [[...roll.gaps], [], []];
      for (const olderId of older) {
        await using(archive.snapshot(olderId), async (snapshot) => {
          const found = await cameraRoll(snapshot, (entry) => !seen.has(identityOf(entry)));
          const some = [...found.groups.values()].flat().sort((a, b) => b.modifiedMs - a.modifiedMs);
          for (const photo of withLiveVideos(some)) seen.add(identityOf(photo));
          const hidden = new Set(found.groups.get("Hidden"));
          for (const photo of some) addTo(groups, hidden.has(photo) ? DELETED_HIDDEN : DELETED, photo);
          for (const gap of found.gaps) gaps.push(`Backup ${olderId}: ${gap}`);
          notes.push(...found.notes);
        }).catch((error: unknown) => {
          if (hasCode(error, "PASSWORD_REQUIRED", "WRONG_PASSWORD")) locked.push(olderId);
          else if (hasCode(error, "BACKUP_DAMAGED", "UNSUPPORTED", "NOT_FOUND"))
            gaps.push(`Backup ${olderId} was left out. ${error.message}`);
          else throw error;
        });
      }
      return { groups, gaps, notes, locked };
    });
  }

  /** A group of a snapshot's photos: the one that is named, else the latest month. */
  function album(id: string, wanted: string | undefined) {
    return using(archive.snapshot(id), async (snapshot) => {
      const roll = await snapshot.once(rollOf);
      const isMonth = (name: string): number => Number(/^\d/.test(name));
      const groups = [...roll.groups]
        .map(([name, { length }]) => ({ name, count: length }))
        .sort((a, b) => isMonth(b.name) - isMonth(a.name) || b.name.localeCompare(a.name));
      // Hidden photos are shown only to someone who asks for them.
      const group = wanted ?? groups.find(({ name }) => name !== "Hidden")?.name;
      const source = group?.startsWith(DELETED) ? await deletedBefore(id, roll) : { ...roll, locked: [] };
      const { gaps, locked } = source;
      const count = source.groups.get(DELETED_HIDDEN)?.length;
      if (count) groups.unshift({ name: DELETED_HIDDEN, count });
      const notes = [...new Set([...gaps, ...source.notes])];
      return { groups, group, photos: source.groups.get(group ?? "") ?? [], gaps, locked, notes };
    });
  }

  const views = {
    /** The list beside a conversation, or what a search finds. */
    sidebar(request: number, words: string | undefined, offset: number) {
      const [wanted, limit] = [signalOf(request), FOUND_AT_A_TIME + 1];
      return archive.withConversations(async (all) => ({
        chats: await all.chats(words === undefined ? offset : 0, words),
        found: words === undefined ? [] : await all.search(words, { offset, limit }, wanted),
        notes: all.notes(),
        isHistoryLocked: hasCode(all.withoutHistory, "PASSWORD_REQUIRED", "WRONG_PASSWORD"),
      }));
    },

    search(request: number, words: string, paging: Paging) {
      const wanted = signalOf(request);
      return archive.withConversations(async (all) => ({
        messages: (await all.search(words, paging, wanted)).map(({ message }) => message),
        notes: all.notes(),
      }));
    },

    conversation: (key: string | undefined, position: Position) =>
      archive.withConversations((all) => all.page(key, position)),

    calls: (id: string, offset: number) =>
      using(archive.snapshot(id), async (snapshot) => {
        const list = await snapshot.once(callsOf);
        return { ...sliceOf(list.calls, offset, ROWS_AT_A_TIME), notes: notesOf(list) };
      }),

    voicemails: (id: string, offset: number) =>
      using(archive.snapshot(id), async (snapshot) => {
        const list = await snapshot.once(voicemailsOf);
        return { ...sliceOf(list.voicemails, offset, ROWS_AT_A_TIME), notes: notesOf(list) };
      }),

    async photos(id: string, group: string | undefined, offset: number) {
      const { photos, ...rest } = await album(id, group);
      return { ...rest, ...sliceOf(photos, offset, PHOTOS_AT_A_TIME) };
    },

    async photo(id: string, group: string, photoId: string, from: string) {
      const { photos } = await album(id, group);
      const at = photos.findIndex((photo) => photo.id === photoId && photo.snapshot === from);
      const offset = at - (at % PHOTOS_AT_A_TIME);
      return at < 0
        ? undefined
        : { photo: photos[at] as Photo, before: photos[at - 1], after: photos[at + 1], offset };
    },

    folder: (id: string, key: string | undefined, offset: number) =>
      using(archive.snapshot(id), async (snapshot) => {
        const listing = (await snapshot.once(FileTree.of)).list(key, offset);
        return { ...listing, notes: [...snapshot.notes, ...listing.notes] };
      }),

    /** The totals by app, and the files of the app with this key. */
    changes: (olderId: string, newerId: string, appKey: string | undefined, offset: number) =>
      using(archive.snapshot(newerId), async (newer) => {
        const compare = (): Promise<BackupDiff> =>
          using(archive.snapshot(olderId), async (older) => {
            const diff = await diffBackups(older.backup.reader, newer.backup.reader, { signal });
            const doubts = older.notes.map((message) => backupProblem("unchecked", message));
            return { ...diff, warnings: [...diff.warnings, ...doubts] };
          });
        const diff = await diffs.get(`${olderId} ${newerId}`, compare);
        const titleOf = await newer.once(appTitles);
        const apps = diff.apps.map((app) => ({ ...app, key: keyOf(app.app), title: titleOf(app.app) }));
        const chosen = apps.find(({ key }) => key === appKey);
        const files = sliceOf(
          diff.files.filter(({ app }) => app === chosen?.app),
          offset,
          ROWS_AT_A_TIME,
        );
        const items = files.items.map((file) => ({ ...file, id: fileIdOf(file.domain, file.path) }));
        const notes = [...new Set([...newer.notes, ...notesOf(diff)])];
        return { totals: diff.totals, apps, chosen, files: { ...files, items }, notes };
      }),
  };
  return { views, album };
}
