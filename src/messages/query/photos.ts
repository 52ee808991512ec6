import { buffer } from "node:stream/consumers";
import { addTo } from "../../core/grouping.js";
import { addressKey } from "../../people/address.js";
import { asPhoto, type Contact, type ContactPhoto, firstPhoto } from "../../people/contact.js";
import { ContactFinder } from "../../people/contact-finder.js";
import { likeliestCountry } from "../../people/directory.js";
import { nameKey } from "../../people/person.js";
import type { Chat, Person } from "../model/index.js";
import type { MessageSource, PhotoSubject } from "../model/source.js";

const MOST_BYTES = 32 << 20;

/** Finds the pictures of people and groups. One that is damaged counts as none. */
export class PhotoFinder {
  readonly #source: MessageSource;
  readonly #cardsByName = new Map<string, Contact[]>();
  #home: { country: string | undefined } | undefined;

  constructor(source: MessageSource) {
    this.#source = source;
    for (const card of source.books().flat())
      if (card.photo) addTo(this.#cardsByName, nameKey(card.name), card);
  }

  /** From the card that gave the name, else from the app. A number on several people's cards gets no card's. */
  async ofPerson({ name, addresses }: Person): Promise<ContactPhoto | undefined> {
    let photo = await firstPhoto(this.#cardsOf(name, addresses));
    for (const address of addresses) photo ??= await this.#fromApp({ address });
    return photo;
  }

  ofGroup({ id }: Chat): Promise<ContactPhoto | undefined> {
    return this.#fromApp({ chatId: id });
  }

  #cardsOf(name: string, addresses: readonly string[]): Contact[] {
    const namesakes = this.#cardsByName.get(nameKey(name));
    if (!namesakes) return [];
    this.#home ??= {
      country: likeliestCountry(this.#source.people().map((each) => each.addresses[0] ?? "")),
    };
    const { country } = this.#home;
    const finder = new ContactFinder(namesakes, country);
    return addresses.flatMap((address) => finder.find(addressKey(address, country)));
  }

  async #fromApp(subject: PhotoSubject): Promise<ContactPhoto | undefined> {
    const file = this.#source.photo?.(subject);
    if (!file || file.size > MOST_BYTES) return undefined;
    return buffer(file.open())
      .then((data) => asPhoto(data) ?? converted(data))
      .catch(() => undefined);
  }
}

/** A group's photo can be a HEIC file. */
async function converted(picture: Buffer): Promise<ContactPhoto | undefined> {
  const converter = new (await import("../../convert/converter.js")).Converter();
  const copy = await converter.copyOf(picture, "picture").finally(() => converter.close());
  return copy && asPhoto(copy.data);
}
