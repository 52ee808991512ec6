import { addTo } from "../core/grouping.js";
import { addressKey, dialledDigits, endAlike, SHORTEST_NUMBER } from "./address.js";
import type { Contact } from "./address-book.js";

/** Finds whose address something is, and prefers no name to a wrong one. */
export class ContactFinder {
  readonly #byKey = new Map<string, Contact[]>();
  readonly #byEnding = new Map<string, { digits: string; contact: Contact }[]>();

  /** `country` completes the numbers that were typed without one. */
  constructor(contacts: readonly Contact[], country: string | undefined) {
    for (const contact of contacts) {
      for (const address of contact.addresses) {
        const key = addressKey(address, country);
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
  return [...new Set(contacts.map(({ name }) => name))];
}
