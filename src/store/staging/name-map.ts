// A Map takes over 100 bytes of heap for each name, and the collector as much again, while a first pull stages
// a million files. So a payload's name is packed beside its slot's number, in 24 bytes outside the heap.
const ID = /^[0-9a-f]{40}$/;
/** A record is the id, then the link to the next slot of its chain: that slot + 1, END, or 0 if it is in none. */
const [ID_BYTES, RECORD_BYTES] = [20, 24];
const END = -1;
const RECORDS_PER_PAGE = 4096;
const CHAINS = 1024;

/** The names of all the slots of one staging. */
export class SlotNames {
  readonly #pages = new Map<number, Buffer>();

  id(slot: number): string {
    return this.#page(slot).toString("hex", offsetOf(slot), offsetOf(slot) + ID_BYTES);
  }

  setId(slot: number, id: string): void {
    this.#page(slot).write(id, offsetOf(slot), "hex");
  }

  /** `start` is the number that the id's first four bytes make, which spares most comparisons a string. */
  hasId(slot: number, id: string, start: number): boolean {
    return this.#page(slot).readUInt32BE(offsetOf(slot)) === start && this.id(slot) === id;
  }

  link(slot: number): number {
    return this.#page(slot).readInt32LE(offsetOf(slot) + ID_BYTES);
  }

  setLink(slot: number, link: number): void {
    this.#page(slot).writeInt32LE(link, offsetOf(slot) + ID_BYTES);
  }

  #page(slot: number): Buffer {
    const number = Math.floor(slot / RECORDS_PER_PAGE);
    let page = this.#pages.get(number);
    if (!page) {
      page = Buffer.alloc(RECORDS_PER_PAGE * RECORD_BYTES);
      this.#pages.set(number, page);
    }
    return page;
  }
}

const offsetOf = (slot: number): number => (slot % RECORDS_PER_PAGE) * RECORD_BYTES;
const startOf = (id: string): number => Number.parseInt(id.slice(0, 8), 16);

/** A map from the names in one folder to slots or other things. */
export class NameMap<Other extends object | symbol> {
  readonly #names: SlotNames;
  readonly #others = new Map<string, Other | number>();
  /** The link to the first slot of each chain. */
  #chains: Int32Array | undefined;

  constructor(names: SlotNames) {
    this.#names = names;
  }

  get(name: string): Other | number | undefined {
    return this.#others.get(name) ?? this.#findSlot(name, false);
  }

  has(name: string): boolean {
    return this.get(name) !== undefined;
  }

  set(name: string, value: Other | number): void {
    this.delete(name);
    // Only a damaged journal gives a slot two names.
    if (typeof value !== "number" || !ID.test(name) || this.#names.link(value) !== 0) {
      // A copy, since a piece cut from a string keeps the whole string alive.
      this.#others.set(Buffer.from(name).toString(), value);
      return;
    }
    this.#chains ??= new Int32Array(CHAINS).fill(END);
    const chain = startOf(name) % CHAINS;
    this.#names.setId(value, name);
    this.#names.setLink(value, this.#chains[chain] ?? END);
    this.#chains[chain] = value + 1;
  }

  delete(name: string): void {
    if (!this.#others.delete(name)) this.#findSlot(name, true);
  }

  /** What it holds at the start, the payloads last and in the order of their arrival. */
  *[Symbol.iterator](): Generator<[name: string, value: Other | number]> {
    const slots: number[] = [];
    for (const first of this.#chains ?? [])
      for (let link = first; link !== END; link = this.#names.link(link - 1)) slots.push(link - 1);
    const payloads = slots
      .sort((a, b) => a - b)
      .map((slot): [string, number] => [this.#names.id(slot), slot]);
    yield* [...this.#others, ...payloads];
  }

  #findSlot(name: string, takeOut: boolean): number | undefined {
    if (!this.#chains) return undefined;
    const start = startOf(name);
    let before: number | undefined;
    for (let link = this.#chains[start % CHAINS] ?? END; link !== END; ) {
      const slot = link - 1;
      link = this.#names.link(slot);
      if (this.#names.hasId(slot, name, start)) {
        if (!takeOut) return slot;
        if (before === undefined) this.#chains[start % CHAINS] = link;
        else this.#names.setLink(before, link);
        this.#names.setLink(slot, 0);
        return slot;
      }
      before = slot;
    }
    return undefined;
  }
}
