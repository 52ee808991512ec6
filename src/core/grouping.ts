/** Sorts items into groups: two that share a key, directly or through others, are in one. Order is kept. */
export function groupBySharedKeys<Item>(
  items: readonly Item[],
  keysOf: (item: Item) => (string | null | undefined | false)[],
): Item[][] {
  const parents = items.map((_, i) => i);
  const rootOf = (start: number): number => {
    let root = start;
    while (parents[root] !== root) root = parents[root] as number;
    parents[start] = root;
    return root;
  };
  const firstWithKey = new Map<string, number>();
  items.forEach((item, i) => {
    for (const key of keysOf(item)) {
      if (!key) continue;
      if (!firstWithKey.has(key)) firstWithKey.set(key, i);
      const roots = [rootOf(i), rootOf(firstWithKey.get(key) ?? i)];
      parents[Math.max(...roots)] = Math.min(...roots);
    }
  });
  const groups = new Map<number, Item[]>();
  items.forEach((item, i) => {
    addTo(groups, rootOf(i), item);
  });
  return [...groups.values()];
}

export function addTo<Key, Item>(lists: Map<Key, Item[]>, key: Key, item: Item): void {
  const list = lists.get(key);
  if (list) list.push(item);
  else lists.set(key, [item]);
}
