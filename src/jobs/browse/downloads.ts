import { posix } from "node:path";
import type { Entry } from "../../backup/entry.js";
import { hasCode, IbackupError, throwIfCancelled } from "../../core/errors.js";
import { lanes } from "../../core/lanes.js";
import { type Loan, Shelf, using } from "../../core/shelf.js";
import type { ExportFormat } from "../../messages/export/types.js";
import type { FoundFile } from "../../messages/model/source.js";
import type { Archive } from "./archive.js";
import { isMovie, type Photo, phonesThumbnail, withLiveVideos } from "./camera-roll.js";
import { bufferContent, type Content, checkedContent, uncheckedContent } from "./content.js";
import { downloadConversation } from "./download-conversation.js";
import { FileTree, type NamedFile } from "./file-tree.js";
import type { OpenSnapshot } from "./open-snapshot.js";
import { type Original, Playables } from "./playable.js";
import { thumbnailOf } from "./thumbnail.js";
import { type ZipEntry, zipContent } from "./zip.js";

/** "remains" is what is left of a damaged file. */
export const FORMS = ["original", "remains", "shown", "converted", "thumbnail"] as const;
export type Form = (typeof FORMS)[number];

export type Wanted =
  | { snapshot: string; file: string; form: Form }
  | { message: string; attachment: string; form: Form }
  | { snapshot: string; folder: string }
  | { snapshot: string; group: string }
  | { conversation: string; format: ExportFormat }
  | { face: string };

type Album = (id: string, group: string) => Promise<{ photos: Photo[]; gaps: string[]; locked: string[] }>;

/** Finds the bytes behind each link on a phone's pages. */
export class Downloads {
  readonly #archive: Archive;
  readonly #album: Album;
  readonly #playables: Playables;
  readonly #exportLane = lanes(1);
  readonly #thumbnailLanes = lanes(2);
  readonly #thumbnails = new Shelf<Content>({ most: 500, idleMs: 15 * 60_000 });

  constructor(archive: Archive, album: Album, signal: AbortSignal) {
    this.#archive = archive;
    this.#album = album;
    this.#playables = new Playables(signal);
  }

  async open(wanted: Wanted, signal: AbortSignal): Promise<Content> {
    const archive = this.#archive;
    if ("group" in wanted) return this.#photos(wanted.snapshot, wanted.group);
    if ("folder" in wanted)
      return keeping(archive.snapshot(wanted.snapshot), (snapshot) => folderIn(snapshot, wanted.folder));
    if ("file" in wanted)
      return using(archive.snapshot(wanted.snapshot), (snapshot) =>
        this.#file(snapshot, wanted.file, wanted.form, signal),
      );
    return archive.withConversations(async (all): Promise<Content> => {
      if ("conversation" in wanted)
        return this.#exportLane(() =>
          downloadConversation(all, all.chat(wanted.conversation), wanted.format, signal),
        );
      if ("face" in wanted) {
        const photo = all.photos.get(`avatars/${wanted.face}`);
        if (!photo) throw new IbackupError("NOT_FOUND", "There is no such photo.");
        return bufferContent(wanted.face, photo, `image/${posix.extname(wanted.face).slice(1)}`);
      }
      const attachment = await all.attachment(wanted.message, wanted.attachment);
      const { name, isSticker } = attachment;
      const open = (file: FoundFile): Promise<Content> =>
        this.#inForm(
          { key: `${wanted.message} ${wanted.attachment} ${file.size}`, name, file, isSticker },
          wanted.form,
          signal,
        );
      return open(all.view.fileOf(attachment)).catch(async (error: unknown) => {
        if (!hasCode(error, "BACKUP_DAMAGED")) throw error;
        for await (const spare of all.view.spareCopies(attachment)) {
          const content = await open(spare).catch(() => undefined);
          if (content) return content;
        }
        throw error;
      });
    });
  }

  async #file(snapshot: OpenSnapshot, id: string, form: Form, signal: AbortSignal): Promise<Content> {
    const open = (entry: Entry): Promise<Content> =>
      this.#inForm(
        { key: `${snapshot.id} ${entry.id}`, name: posix.basename(entry.path), file: snapshot.fileOf(entry) },
        form,
        signal,
      );
    const entry = snapshot.entry(id);
    if (form !== "thumbnail") return open(entry);
    const small = phonesThumbnail(snapshot, entry);
    const made = async (): Promise<Content> => {
      // To open some videos is to convert them.
      if (isMovie(entry.path))
        throw new IbackupError("UNSUPPORTED", "The backup has no thumbnail of this video.");
      const key = `${snapshot.id} ${id}`;
      const make = (): Promise<Content> => {
        // Whoever leafs through the months leaves many behind, and the others would wait for them.
        throwIfCancelled(signal);
        return this.#thumbnails.get(key, () => open(entry).then(thumbnailOf));
      };
      return this.#thumbnails.peek(key) ? make() : this.#thumbnailLanes(make);
    };
    return small ? open(small).catch(made) : made();
  }

  async #inForm(original: Original, form: Form, signal: AbortSignal): Promise<Content> {
    const { name, file } = original;
    if (form === "original") return checkedContent(name, file, signal);
    if (form !== "remains") return this.#playables.open(original, form === "converted");
    return uncheckedContent(`damaged - ${name}`, file);
  }

  async #photos(id: string, group: string): Promise<Content> {
    const archive = this.#archive;
    const { photos, gaps, locked } = await this.#album(id, group);
    if (photos.length === 0) throw new IbackupError("NOT_FOUND", "There are no such photos.");
    async function* entries(): AsyncGenerator<ZipEntry> {
      for (const photo of withLiveVideos(photos)) {
        const { value: snapshot, giveBack } = await archive.snapshot(photo.snapshot);
        try {
          yield zipEntry(snapshot, { ...photo, names: [photo.name] });
        } finally {
          giveBack();
        }
      }
    }
    const notes = locked.map((each) => `Backup ${each} has another password, so its photos are left out.`);
    return zipContent(`Photos ${group}`, entries(), [...gaps, ...notes]);
  }
}

/** The file is looked up only as it is read, so that a damaged manifest costs that file alone. */
function zipEntry(snapshot: OpenSnapshot, { id, names, modifiedMs }: NamedFile): ZipEntry {
  return { names, modifiedAt: new Date(modifiedMs ?? 0), file: () => snapshot.fileOf(snapshot.entry(id)) };
}

async function folderIn(snapshot: OpenSnapshot, key: string): Promise<Content> {
  const tree = await snapshot.once(FileTree.of);
  function* entries(): Generator<ZipEntry> {
    for (const file of tree.filesIn(key)) yield zipEntry(snapshot, file);
  }
  return zipContent(tree.nameOf(key), entries(), [...snapshot.notes, ...tree.notes]);
}

/** Keeps what was borrowed until the content is closed. */
async function keeping<T>(loan: Promise<Loan<T>>, open: (value: T) => Promise<Content>): Promise<Content> {
  const { value, giveBack } = await loan;
  try {
    return { ...(await open(value)), close: giveBack };
  } catch (error) {
    giveBack();
    throw error;
  }
}
