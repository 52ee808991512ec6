import { groupBySharedKeys } from "../grouping.js";
import type { Person } from "../model.js";

/** Joins what several backups say about the same people. The first real name counts. */
export function mergePeople(people: readonly Person[]): Person[] {
  return groupBySharedKeys(people, ({ addresses }) => addresses).map((same) => ({
    name: (same.find(({ name, addresses }) => !addresses.includes(name)) ?? (same[0] as Person)).name,
    addresses: [...new Set(same.flatMap(({ addresses }) => addresses))],
  }));
}
