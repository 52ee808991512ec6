import type { Entries } from "./database.js";

const tallies = new WeakMap<Entries, number>();

/** The sum that `tallyName` gives over the ids of all files. Worked out once for each manifest. */
export function tallyFiles(entries: Entries): number {
  let tally = tallies.get(entries);
  if (tally !== undefined) return tally;
  tally = 0;
  for (const { id, kind } of entries.values()) if (kind === "file") tally += tallyName(id);
  tallies.set(entries, tally);
  return tally;
}

/** Whether every file is among the names, which are given by their folder. */
export function holdsAll(listed: ReadonlyMap<string, readonly string[]>, entries: Entries): boolean {
  let tally = 0;
  for (const [folder, names] of listed) {
    for (const name of names) if (name.startsWith(folder)) tally += tallyName(name);
  }
  // In the usual case, exactly the right names, this spares a million look-ups.
  if (tally === tallyFiles(entries)) return true;
  const present = new Set(payloadNames(listed));
  return [...entries.values()].every(({ id, kind }) => kind !== "file" || present.has(id));
}

/** The names that lie in the folder where they belong. */
export function payloadNames(listed: ReadonlyMap<string, readonly string[]>): string[] {
  return [...listed].flatMap(([folder, names]) => names.filter((name) => name.startsWith(folder)));
}

/** FNV-1a, cut so that two million of them add up exactly. */
function tallyName(name: string): number {
  let hash = 0x811c9dc5 | 0;
  for (let i = 0; i < name.length; i++) hash = Math.imul(hash ^ name.charCodeAt(i), 0x01000193);
  return hash >>> 1;
}
