import { groupBySharedKeys } from "../core/grouping.js";
import { addressKey, cleanAddress, countryOf } from "./address.js";
import type { Contact } from "./contact.js";
import { ContactFinder, namesOf } from "./contact-finder.js";
import { OR, type Person } from "./person.js";

export const UNKNOWN_NAME = "Unknown";

/** A row of the `handle` table: one address on one service. */
export interface Handle {
  id: number;
  address: string;
  country: string | null;
  /** Apple's own identifier for the person, where it knows one. */
  personId: string | null;
  /** For one that is on no card, such as a business. */
  name?: string | undefined;
}

/** Who wrote something. */
export interface Author {
  address: string | null;
  name: string;
  /** Undefined for the owner and for an unknown sender. */
  person?: Person;
}

/** Everyone in one database, each with all their handles and the name from the address book. */
export class Directory {
  readonly people: Person[] = [];
  readonly ownerName: string;
  readonly #country: string | undefined;
  readonly #byHandle = new Map<number, Author>();
  readonly #byKey = new Map<string, Person>();
  readonly #ownKeys: ReadonlySet<string>;

  constructor(
    handles: readonly Handle[],
    contacts: readonly Contact[],
    ownerName: string,
    ownAddresses: readonly string[] = [],
  ) {
    this.ownerName = ownerName;
    this.#country =
      commonest(handles.map(({ country }) => country?.toUpperCase())) ??
      likeliestCountry(handles.map(({ address }) => address));
    const finder = new ContactFinder(contacts, this.#country);
    this.#ownKeys = new Set(ownAddresses.map((address) => this.#keyOf(address)));
    const entries = handles.map((handle) => {
      const address = cleanAddress(handle.address);
      const key = addressKey(address, handle.country || this.#country);
      return { ...handle, address, key, cards: finder.find(key) };
    });
    const cardNumbers = new Map(entries.flatMap(({ cards }) => cards).map((card, i) => [card, i]));
    const groups = groupBySharedKeys(entries, ({ key, personId, cards }) => {
      // The owner's address can be on someone's card, or have their identifier from a shared account.
      const side = this.#ownKeys.has(key) ? "own" : "other";
      return [
        `address ${key}`,
        personId && `${side} person ${personId}`,
        ...(namesOf(cards).length === 1 ? cards.map((card) => `${side} card ${cardNumbers.get(card)}`) : []),
      ];
    });
    for (const group of groups) {
      const addresses = [...new Set(group.map(({ address, key }) => (key.startsWith("+") ? key : address)))];
      const [names] = group
        .map(({ cards }) => namesOf(cards))
        .filter((found) => found.length > 0)
        .sort((a, b) => a.length - b.length);
      const name = names?.join(OR) ?? group.findLast((handle) => handle.name)?.name ?? addresses[0];
      const person = { name: name || UNKNOWN_NAME, addresses };
      this.people.push(person);
      for (const { id, address, key } of group) {
        this.#byHandle.set(id, { address: key.startsWith("+") ? key : address, name: person.name, person });
        this.#byKey.set(key, person);
      }
    }
  }

  handle(id: number | null): Author | undefined {
    return id === null ? undefined : this.#byHandle.get(id);
  }

  /** The author of a row, from its `handle_id`, `is_from_me` and the owner's address in it. */
  author(handleId: number | null, isFromMe: boolean, ownAddress: string | null): Author {
    if (isFromMe) return { address: ownAddress, name: this.ownerName };
    return this.handle(handleId) ?? { address: null, name: UNKNOWN_NAME };
  }

  personAt(address: string): Person | undefined {
    return this.#byKey.get(this.#keyOf(address));
  }

  isOwn(address: string): boolean {
    return this.#ownKeys.size > 0 && this.#ownKeys.has(this.#keyOf(address));
  }

  /** The people behind some handles, each once, without the owner. */
  others(handleIds: readonly (number | null)[]): Person[] {
    const people = new Set(handleIds.flatMap((id) => this.handle(id)?.person ?? []));
    return [...people].filter(({ addresses }) => !addresses.some((address) => this.isOwn(address)));
  }

  #keyOf(address: string): string {
    return addressKey(cleanAddress(address), this.#country);
  }
}

/** The first few addresses are enough to tell. */
export const likeliestCountry = (addresses: readonly string[]): string | undefined =>
  commonest(addresses.slice(0, 200).map(countryOf));

function commonest(values: readonly (string | undefined)[]): string | undefined {
  const counts = new Map<string, number>();
  for (const value of values) if (value) counts.set(value, (counts.get(value) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1])[0]?.[0];
}
