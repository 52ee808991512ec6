import { posix } from "node:path";
import { buildBinaryPlist } from "../../src/plist/build.js";
import { CALL_HISTORY } from "../personal/calls.js";
import { personalFiles } from "../personal/index.js";
import type { Bulk, PhoneOptions } from "../phone/options.js";
import { seededNumbers } from "../seeded.js";
import { APP_FILES } from "./apps.js";
import { type Entry, fileId } from "./entry.js";

const BULK_DOMAIN = "AppDomain-com.example.bulk";
const BULK_FILES_PER_FOLDER = 1000;
const SMALL_FILES: Bulk["size"] = [100, 4000];
/** First times of change lie in the months before this, so that a seed gives the same phone on any day. */
const SET_UP_AT = Date.UTC(2025, 5, 1) / 1000;

/** Whatever is left out does not happen. It touches the bulk files if there are any, else the apps' files. */
export interface Change {
  /** New messages and a new photo arrive. */
  messages?: boolean;
  /** The share of the files that get new bytes, from 0 to 1. */
  modify?: number;
  add?: number;
  remove?: number;
}

const ORDINARY_DAY: Change = { messages: true, modify: 0.1, add: 1, remove: 1 };

interface Owner {
  readonly seed: number;
  clock: Date;
}

/** The phone's files, made when first needed. */
export class Content {
  /** Rises with every change. */
  revision = 0;
  readonly #phone: Owner;
  readonly #bulk: readonly Bulk[];
  readonly #random: (limit: number) => number;
  readonly #folders = new Set<string>();
  #filled: Map<string, Entry> | undefined;
  /** Which generation of the personal files the phone holds, if any. */
  #generation: number | undefined;
  #numbered = 0;
  /** The time of change that the next entries get. */
  #now: number;

  constructor(phone: Owner, { personal = true, bulk = [] }: PhoneOptions) {
    this.#phone = phone;
    this.#bulk = [bulk].flat();
    this.#generation = personal ? 0 : undefined;
    this.#random = seededNumbers("content", phone.seed, JSON.stringify(this.#bulk));
    this.#now = SET_UP_AT - this.#random(10_000_000);
  }

  get entries(): ReadonlyMap<string, Entry> {
    return this.#entries;
  }

  /** What a backup holds. Only an encrypted one has the phone's calls. */
  backedUp(isEncrypted: boolean): Map<string, Entry> {
    const entries = new Map(this.#entries);
    if (!isEncrypted) entries.delete(fileId(CALL_HISTORY.domain, CALL_HISTORY.path));
    return entries;
  }

  change({ messages, modify = 0, add = 0, remove = 0 }: Change = ORDINARY_DAY): void {
    this.#beginChange();
    if (messages && this.#generation !== undefined) this.#putPersonal(++this.#generation);
    const generated = [...this.#entries.values()].filter(({ kind, data }) => kind === "file" && !data);
    const bulk = generated.filter(({ domain }) => domain === BULK_DOMAIN);
    const candidates = bulk.length > 0 ? bulk : generated;
    const modified = modify > 0 ? Math.max(1, Math.round(candidates.length * modify)) : 0;
    for (const { id } of this.#draw(candidates, remove)) this.#entries.delete(id);
    for (const { domain, path, size } of this.#draw(candidates, modified)) this.#putFile(domain, path, size);
    const domain = this.#bulk.length > 0 ? BULK_DOMAIN : "AppDomain-com.example.notes";
    this.#putNumbered(domain, { count: add, size: this.#bulk[0]?.size ?? SMALL_FILES });
  }

  setFile(domain: string, path: string, data: Buffer | number): void {
    this.#beginChange();
    this.#putFile(domain, path, data);
  }

  removeFile(domain: string, path: string): void {
    this.#beginChange();
    this.#entries.delete(fileId(domain, path));
  }

  wipe(): void {
    this.restore([], () => true);
    this.#generation = undefined;
    this.#putSystem();
  }

  /** Removes what `isRemoved` names, then takes in the restored entries. */
  restore(restored: Iterable<Entry>, isRemoved: (entry: Entry) => boolean): void {
    this.#beginChange();
    this.#folders.clear();
    for (const entry of this.#entries.values()) if (isRemoved(entry)) this.#entries.delete(entry.id);
    for (const entry of restored) this.#entries.set(entry.id, entry);
  }

  get #entries(): Map<string, Entry> {
    if (this.#filled) return this.#filled;
    this.#filled = new Map();
    this.#putSystem();
    for (const [domain, path, size] of APP_FILES) this.#putFile(domain, path, size);
    if (this.#generation !== undefined) this.#putPersonal(this.#generation);
    for (const bulk of this.#bulk) this.#putNumbered(BULK_DOMAIN, bulk);
    return this.#filled;
  }

  /** A backup finds changes by time alone, so no two changes share one, however the clock is set. */
  #beginChange(): void {
    // The first files must be made with the first time.
    this.#filled = this.#entries;
    this.revision++;
    this.#phone.clock = new Date(this.#phone.clock.getTime() + 1000);
    this.#now = Math.max(this.#now + 1, Math.floor(this.#phone.clock.getTime() / 1000));
  }

  #putSystem(): void {
    const preferences = buildBinaryPlist({ AppleLanguages: ["en-US"], AppleLocale: "en_US" });
    this.#putFile("HomeDomain", "Library/Preferences/.GlobalPreferences.plist", preferences);
    this.#putFile("HomeDomain", "Library/Preferences/.setup-done", Buffer.alloc(0));
    this.#putFile("KeychainDomain", "keychain-backup.plist", buildBinaryPlist({ genp: [], inet: [] }));
    this.#put("DatabaseDomain", "timezone/localtime", "link", Buffer.from("/var/db/timezone/zoneinfo/UTC"));
  }

  #putPersonal(generation: number): void {
    for (const { domain, path, data } of personalFiles(generation)) {
      if (!this.#entries.get(fileId(domain, path))?.data?.equals(data)) this.#putFile(domain, path, data);
    }
  }

  #putNumbered(domain: string, { count, size }: Bulk): void {
    const [min, max] = typeof size === "number" ? [size, size] : size;
    for (let i = 0; i < count; i++) {
      const number = this.#numbered++;
      const path = `Documents/${Math.floor(number / BULK_FILES_PER_FOLDER)}/file-${number}.bin`;
      this.#putFile(domain, path, min + this.#random(max - min + 1));
    }
  }

  #putFile(domain: string, path: string, data: Buffer | number): void {
    if (typeof data === "number") this.#put(domain, path, "file", undefined, data);
    else this.#put(domain, path, "file", data, data.length);
  }

  #put(domain: string, path: string, kind: Entry["kind"], data?: Buffer, size = 0): void {
    const parent = posix.dirname(path).replace(/^[./]$/, "");
    if (path !== "" && !this.#folders.has(`${domain}-${parent}`)) {
      this.#folders.add(`${domain}-${parent}`);
      if (!this.#entries.has(fileId(domain, parent))) this.#put(domain, parent, "folder");
    }
    const id = fileId(domain, path);
    this.#entries.set(id, { id, domain, path, kind, size, modified: this.#now, data });
  }

  /** Takes up to `count` items out of `items`. */
  *#draw<Item>(items: Item[], count: number): Generator<Item> {
    for (let drawn = 0; drawn < count && items.length > 0; drawn++) {
      const index = this.#random(items.length);
      yield items[index] as Item;
      items[index] = items.at(-1) as Item;
      items.pop();
    }
  }
}
