export interface Loan<T> {
  value: T;
  /** Can be called again. */
  giveBack(): void;
}

export async function using<T, Result>(
  loan: Promise<Loan<T>>,
  work: (value: T) => Result | Promise<Result>,
): Promise<Result> {
  const { value, giveBack } = await loan;
  try {
    return await work(value);
  } finally {
    giveBack();
  }
}

export interface ShelfOptions<T> {
  /** Beyond this many, those that were used longest ago are closed, unless they are in use. */
  most: number;
  idleMs: number;
  close?(value: T): void;
  /** One that is no longer good is opened anew. */
  isGood?(value: T): boolean;
}

interface Item<T> {
  opening: Promise<T>;
  opened?: { value: T };
  borrowers: number;
  idle?: NodeJS.Timeout;
}

/** Keeps a few things open that are slow to open. Nothing is closed while it is borrowed. */
export class Shelf<T> {
  readonly #options: ShelfOptions<T>;
  /** In order of last use. */
  readonly #items = new Map<string, Item<T>>();

  constructor(options: ShelfOptions<T>) {
    this.#options = options;
  }

  /** Looks without counting as a use. */
  peek(key: string): T | undefined {
    const opened = this.#items.get(key)?.opened;
    if (!opened || (this.#options.isGood?.(opened.value) ?? true)) return opened?.value;
    this.drop(key);
    return undefined;
  }

  async borrow(key: string, open: () => T | Promise<T>): Promise<Loan<T>> {
    this.peek(key);
    const item = this.#items.get(key) ?? { opening: (async () => open())(), borrowers: 0 };
    this.#items.delete(key);
    this.#items.set(key, item);
    item.borrowers++;
    clearTimeout(item.idle);
    this.#makeRoom();
    try {
      item.opened = { value: await item.opening };
    } catch (error) {
      if (this.#items.get(key) === item) this.#items.delete(key);
      throw error;
    }
    let isOut = true;
    const giveBack = (): void => {
      if (!isOut) return;
      isOut = false;
      if (--item.borrowers > 0) return;
      if (this.#items.get(key) !== item) this.#close(item);
      else item.idle = setTimeout(() => this.drop(key), this.#options.idleMs).unref();
      this.#makeRoom();
    };
    return { value: item.opened.value, giveBack };
  }

  /** For a value that needs no closing. */
  get(key: string, open: () => T | Promise<T>): Promise<T> {
    return using(this.borrow(key, open), (value) => value);
  }

  keys(): string[] {
    return [...this.#items.keys()];
  }

  drop(key: string): void {
    const item = this.#items.get(key);
    this.#items.delete(key);
    if (item?.borrowers === 0) this.#close(item);
  }

  clear(): void {
    for (const key of this.keys()) this.drop(key);
  }

  #makeRoom(): void {
    for (const [key, { borrowers }] of this.#items)
      if (this.#items.size > this.#options.most && borrowers === 0) this.drop(key);
  }

  #close({ idle, opened }: Item<T>): void {
    clearTimeout(idle);
    if (opened) this.#options.close?.(opened.value);
  }
}
