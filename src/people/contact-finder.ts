import { addTo, groupBySharedKeys } from "../core/grouping.js";
import { addressKey, cleanAddress, dialledDigits, endAlike, SHORTEST_NUMBER } from "./address.js";
import { type Contact, firstPhoto } from "./contact.js";
import { nameKey } from "./person.js";

const KEYPAD = "22233344455566677778889999";
/** Such as 1-800-MY-APPLE. In anything else, letters are a note or a name. */
const SPELLED_NUMBER = /^\+?1?[ (-]*8(\d)\1\)?(?:[ -]*[A-Z\d]){7}$/;

/** Finds whose address something is, and prefers no name to a wrong one. */
export class ContactFinder {
  readonly #byKey = new Map<string, Contact[]>();
  readonly #byEnding = new Map<string, { digits: string; contact: Contact }[]>();

  /** `country` completes the numbers that were typed without one. */
  constructor(contacts: readonly Contact[], country: string | undefined) {
    const cards = contacts.map((card) => ({
      ...card,
      spellings: card.addresses
        .map(dialled)
        .map((address) => ({ address, key: addressKey(address, country) })),
    }));
    // A name alone joins no cards, since two people can have one name.
    for (const same of groupBySharedKeys(cards, ({ name, spellings }) =>
      spellings.map(({ key }) => `${nameKey(name)} ${key}`),
    )) {
      const spellings = same.flatMap((card) => card.spellings);
      const contact = {
        name: same[0]?.name ?? "",
        addresses: spellings.map(({ address }) => address),
        photo: () => firstPhoto(same),
      };
      for (const { address, key } of spellings) {
        addTo(this.#byKey, key, contact);
        const digits = dialledDigits(address);
        if (digits) addTo(this.#byEnding, digits.slice(-SHORTEST_NUMBER), { digits, contact });
      }
    }
  }

  /** The cards that have this `addressKey`. They can be of several people, who share a landline. */
  find(key: string): Contact[] {
    const exact = this.#byKey.get(key);
    if (exact || !/^\+?\d+$/.test(key)) return exact ?? [];
    const alike = (this.#byEnding.get(key.slice(-SHORTEST_NUMBER)) ?? [])
      .filter(({ digits }) => endAlike(digits, key))
      .map(({ contact }) => contact);
    return namesOf(alike).length === 1 ? alike : [];
  }
}

export function namesOf(contacts: readonly Contact[]): string[] {
  const names = contacts.map(({ name }) => name);
  return names.filter((name, i) => names.findIndex((other) => nameKey(other) === nameKey(name)) === i);
}

/** What a card's entry reaches. */
function dialled(entry: string): string {
  if (!SPELLED_NUMBER.test(entry)) return cleanAddress(entry);
  return entry.replace(/[A-Z]/g, (letter) => KEYPAD[letter.charCodeAt(0) - 65] ?? "");
}
