import { IbackupError } from "../../core/errors.js";

export interface Paging {
  limit?: number | undefined;
  offset?: number | undefined;
}

/** The start and the end of a page, as for `slice`. */
export function boundsOf({
  offset = 0,
  limit = Number.POSITIVE_INFINITY,
}: Paging): [start: number, end: number] {
  for (const [name, value] of Object.entries({ offset, limit })) {
    if (value >= 0 && Math.floor(value) === value) continue;
    throw new IbackupError(
      "INVALID_ARGUMENT",
      `The ${name} is ${value}, which is not a whole number from 0 up.`,
      { hint: "Pass one, or leave it out." },
    );
  }
  return [offset, offset + limit];
}

/** The items on a page, from batches that `pick` turns into items. It reads no further than it must. */
export async function* paged<Batch, Item>(
  batches: AsyncIterable<Batch>,
  paging: Paging,
  pick: (batch: Batch) => Item[],
): AsyncGenerator<Item> {
  const [start, end] = boundsOf(paging);
  let seen = 0;
  for await (const batch of batches) {
    const items = pick(batch);
    yield* items.slice(Math.max(0, start - seen), end - seen);
    seen += items.length;
    if (seen >= end) return;
  }
}

export async function collect<Item>(items: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}
