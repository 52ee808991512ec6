import { groupBySharedKeys } from "../core/grouping.js";

/** Someone other than the owner, with all the addresses that they write from. */
export interface Person {
  /** The contact's name, else the first address. */
  name: string;
  addresses: string[];
}

/** Joins what several backups say about the same people. The first real name counts. */
export function mergePeople(people: readonly Person[]): Person[] {
  return groupBySharedKeys(people, ({ addresses }) => addresses).map((same) => ({
    name: (same.find(({ name, addresses }) => !addresses.includes(name)) ?? (same[0] as Person)).name,
    addresses: [...new Set(same.flatMap(({ addresses }) => addresses))],
  }));
}
