import { APPLE_EPOCH_MS } from "../../../plist/values.js";
import { malformed } from "./cursor.js";

/** An object of an unknown class is the array of its fields. */
export type Value = string | number | null | Buffer | Date | Link | AttributedString | Value[] | Attributes;
export type Attributes = Map<string, Value>;

export class Link {
  readonly url: string;
  readonly base: Link | undefined;

  constructor(url: string, base: Link | undefined) {
    this.url = url;
    this.base = base;
  }

  get href(): string {
    const base = this.base?.url;
    return base && URL.canParse(this.url, base) ? new URL(this.url, base).href : this.url;
  }
}

/** `start` and `length` count UTF-16 units. */
export interface AttributeRun {
  start: number;
  length: number;
  attributes: Attributes;
}

export class AttributedString {
  readonly text: string;
  /** They cover the text without gaps. */
  readonly runs: readonly AttributeRun[];

  constructor(text: string, runs: readonly AttributeRun[]) {
    this.text = text;
    this.runs = runs;
  }

  static plain(text: string): AttributedString {
    return new AttributedString(text, text ? [{ start: 0, length: text.length, attributes: new Map() }] : []);
  }
}

/** Makes a value from the fields that an object archived, in their order. */
export type Builder = (fields: Value[]) => Value;

const field =
  (index: number): Builder =>
  (fields) =>
    fields[index] ?? null;
const elements: Builder = (fields) => fields.slice(1);

/** A mutable class derives from the one that is named here. */
export const BUILDERS: ReadonlyMap<string, Builder> = new Map<string, Builder>([
  ["NSString", field(0)],
  ["NSNumber", field(1)],
  ["NSData", field(1)],
  ["NSNull", () => null],
  ["NSArray", elements],
  ["NSSet", elements],
  ["NSDate", ([seconds]) => (typeof seconds === "number" ? new Date(APPLE_EPOCH_MS + seconds * 1000) : null)],
  ["NSURL", buildLink],
  ["NSDictionary", buildDictionary],
  ["NSAttributedString", buildAttributedString],
]);

function buildLink(fields: Value[]): Link | null {
  const url = fields.at(-1);
  return typeof url === "string" ? new Link(url, fields[1] instanceof Link ? fields[1] : undefined) : null;
}

function buildDictionary(fields: Value[]): Attributes {
  const dictionary: Attributes = new Map();
  for (let i = 1; i < fields.length; i += 2) {
    const key = fields[i];
    if (typeof key !== "object") dictionary.set(String(key), fields[i + 1] ?? null);
  }
  return dictionary;
}

/** The text, then for each run a dictionary's number, a length and, if the number is new, the dictionary. */
function buildAttributedString(fields: Value[]): AttributedString {
  const text = fields[0];
  if (typeof text !== "string") throw malformed("an attributed string has no text");
  const dictionaries: Value[] = [];
  const runs: AttributeRun[] = [];
  let start = 0;
  for (let i = 1; i < fields.length; ) {
    const number = fields[i++];
    const length = fields[i++];
    if (number === dictionaries.length + 1) dictionaries.push(fields[i++] ?? null);
    const attributes = typeof number === "number" && dictionaries[number - 1];
    if (!(attributes instanceof Map) || typeof length !== "number" || length < 0)
      throw malformed("a run has no attributes or no length");
    runs.push({ start, length, attributes });
    start += length;
  }
  if (start !== text.length) throw malformed(`its runs cover ${start} characters of ${text.length}`);
  return new AttributedString(text, runs);
}
