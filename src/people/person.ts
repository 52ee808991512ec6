import { groupBySharedKeys } from "../core/grouping.js";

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

/** Joins what several backups say about the same people. The first real name counts. */
export function mergePeople(people: readonly Person[]): Person[] {
  return groupBySharedKeys(people, ({ addresses }) => addresses).map((same) => ({
    name: (same.find(({ name, addresses }) => !addresses.includes(name)) ?? (same[0] as Person)).name,
    addresses: [...new Set(same.flatMap(({ addresses }) => addresses))],
  }));
}
