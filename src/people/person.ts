import { cleanAddress } from "./address.js";

/** Someone other than the owner, with all the addresses that they write from. */
export interface Person {
  /** The contact's name, else the first address. */
  name: string;
  addresses: string[];
}

/** Stands between the names in the name of an address that is on several people's cards. */
export const OR = " or ";

/** The same for names that differ only in spacing or case. */
export const nameKey = (name: string): string =>
  name
    .normalize("NFKC")
    .replace(/[\s\p{Cf}]/gu, "")
    .toLowerCase();

export const isNamed = ({ name, addresses }: Person): boolean => !addresses.includes(name);

/**
 * Joins what several backups and address books say about the same people. The first real name counts.
 * Two people who both have a name stay apart, though a later claim has addresses of both.
 */
export function joinPeople(claims: readonly Person[]): {
  people: Person[];
  personAt(address: string): Person | undefined;
} {
  const owners = new Map<string, Person>();
  // The first release kept some tags.
  const keyOf = (address: string): string => cleanAddress(address).toLowerCase();
  const personAt = (address: string): Person | undefined => owners.get(address) ?? owners.get(keyOf(address));
  for (const claim of claims) {
    const known = [...new Set(claim.addresses.flatMap((address) => personAt(address) ?? []))];
    const joining = known.filter(isNamed).length > 1 ? [] : known;
    const free = claim.addresses.filter((address) => joining.length > 0 || !personAt(address));
    const addresses = [...new Set([...joining.flatMap((person) => person.addresses), ...free])];
    const person = { name: [...joining, claim].find(isNamed)?.name ?? addresses[0] ?? "", addresses };
    for (const address of addresses) owners.set(keyOf(address), person);
  }
  return { people: [...new Set(owners.values())], personAt };
}
