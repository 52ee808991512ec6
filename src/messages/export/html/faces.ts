import { createHash } from "node:crypto";
import type { ContactPhoto } from "../../../people/contact.js";
import type { Chat, Person } from "../../model/index.js";
import type { PhotoFinder } from "../../query/photos.js";
import type { ExportFolder } from "../output/folder.js";

/** The photos of one conversation, as URLs from the top of the export. */
export interface Faces {
  chat: string | undefined;
  byAddress: Map<string, string>;
}

/** Saves the photos of people and groups, each once. */
export class FaceFiles {
  readonly #finder: PhotoFinder | undefined;
  readonly #folder: Pick<ExportFolder, "save">;
  readonly #ofPerson = new Map<Person, string | undefined>();

  constructor(finder: PhotoFinder | undefined, folder: Pick<ExportFolder, "save">) {
    this.#finder = finder;
    this.#folder = folder;
  }

  async of(chat: Chat): Promise<Faces> {
    const { isGroup, participants, formerParticipants } = chat;
    const byAddress = new Map<string, string>();
    for (const person of [...participants, ...formerParticipants]) {
      if (!this.#ofPerson.has(person))
        this.#ofPerson.set(person, await this.#save(this.#finder?.ofPerson(person)));
      const url = this.#ofPerson.get(person);
      if (url) for (const address of person.addresses) byAddress.set(address, url);
    }
    const partner = participants.length === 1 ? participants[0] : undefined;
    const own = isGroup
      ? await this.#save(this.#finder?.ofGroup(chat))
      : partner && this.#ofPerson.get(partner);
    return { chat: own, byAddress };
  }

  /** Named by its content, so that a new photo leaves the pages of earlier exports as they were. */
  async #save(reading: Promise<ContactPhoto | undefined> | undefined): Promise<string | undefined> {
    const photo = await reading;
    if (!photo) return undefined;
    const name = createHash("sha256").update(photo.data).digest("hex").slice(0, 16);
    const path = `avatars/${name}.${photo.mimeType.slice("image/".length)}`;
    await this.#folder.save(path, photo.data);
    return path;
  }
}
