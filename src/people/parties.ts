// The people in calls and voicemail, who are stored as bare addresses.
import type { Reading } from "../store/reading.js";
import { ADDRESS_BOOK, readAddressBook } from "./address-book.js";
import type { Contact } from "./contact.js";
import { Directory } from "./directory.js";
import { isNamed } from "./person.js";

export interface Party {
  address: string;
  country?: string | null | undefined;
  /** What the log calls them, for when no card has the address. */
  name?: string | undefined;
  /** An app's own id for a user, whose digits are no phone number. */
  isOpaque?: boolean | undefined;
}

/** Some apps store binary data as an address or a name, which then counts as none. */
export function legible(stored: string | null): string {
  const text =
    stored?.replace(/[\u200E\u200F\u202A-\u202E\u2066-\u2069]|\0+$/g, "").replace(/\s+/g, " ") ?? "";
  return /[\p{Cc}\uFFFD]/u.test(text) ? "" : text.trim();
}

/** Spells addresses and finds names as the messages do. `contacts` replace the backup's own. */
export async function identify(
  parties: readonly Party[],
  reading: Reading,
  contacts: readonly Contact[] | undefined,
): Promise<(party: Party) => { address: string; name: string | undefined }> {
  const book = contacts?.length
    ? contacts
    : await reading.database(ADDRESS_BOOK, ({ database }) => readAddressBook(database));
  const keyOf = ({ country, address }: Party): string => `${country} ${address}`;
  const known = [
    ...new Map(parties.filter(({ isOpaque }) => !isOpaque).map((party) => [keyOf(party), party])),
  ];
  const ids = new Map(known.map(([key], id) => [key, id]));
  const handles = known.map(([, { address, country = null }], id) => ({
    id,
    address,
    country,
    personId: null,
  }));
  const directory = new Directory(handles, book ?? [], "");
  return (party) => {
    const { address, person } = (!party.isOpaque && directory.handle(ids.get(keyOf(party)) ?? null)) || {};
    return { address: address ?? party.address, name: person && isNamed(person) ? person.name : party.name };
  };
}
