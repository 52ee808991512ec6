// XML plists are read here, and not by the plist package, whose XML parser takes longer to load than
// `list-devices` may take in all, prints to the console, and misreads hexadecimal integers and CDATA in keys.
import type { PlistDict, PlistValue } from "./values.js";

/** White space, comments, the XML declaration and the DOCTYPE. */
const FILLER = /(?:\s+|<!--.*?-->|<\?.*?\?>|<!DOCTYPE[^>]*>)*/sy;
const TAG = /<(\/?)(\w+)(?:\s[^<>]*?)?(\/?)>/y;
const TEXT = /([^<]+)|<!\[CDATA\[(.*?)\]\]>|<!--.*?-->/sy;
const ENTITIES: Readonly<Record<string, string>> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

interface Tag {
  name: string;
  closes: boolean;
  isEmpty: boolean;
}

/** Throws a plain error that says what is wrong. Control characters, which phones send, are accepted. */
export function readXmlPlist(xml: string, maxDepth: number): PlistValue {
  const reader = new XmlReader(xml.replace(/\r\n?/g, "\n"), maxDepth);
  reader.expect("plist", false);
  const value = reader.value(reader.tag(), 0);
  reader.expect("plist", true);
  return value;
}

class XmlReader {
  readonly #xml: string;
  readonly #maxDepth: number;
  #at = 0;

  constructor(xml: string, maxDepth: number) {
    this.#xml = xml;
    this.#maxDepth = maxDepth;
  }

  tag(): Tag {
    this.#match(FILLER);
    const [, closes, name, isEmpty] = this.#match(TAG) ?? [];
    if (name !== undefined) return { name, closes: closes === "/", isEmpty: isEmpty === "/" };
    throw new Error(
      this.#at === this.#xml.length ? "it is empty or cut short" : `no XML tag at character ${this.#at}`,
    );
  }

  expect(name: string, closes: boolean, tag = this.tag()): void {
    if (tag.name !== name || tag.closes !== closes)
      throw new Error(`<${closes ? "/" : ""}${name}> is missing`);
  }

  value(tag: Tag, depth: number): PlistValue {
    if (tag.closes) throw new Error(`a value is missing before </${tag.name}>`);
    if (tag.name !== "array" && tag.name !== "dict") return toScalar(tag.name, this.#text(tag));
    if (depth >= this.#maxDepth) throw new Error(`nested deeper than ${this.#maxDepth} levels`);
    if (tag.name === "array") return Array.from(this.#children(tag), (child) => this.value(child, depth + 1));
    const dict: PlistDict = {};
    for (const child of this.#children(tag)) {
      this.expect("key", false, child);
      const key = this.#text(child);
      if (key === "__proto__") throw new Error("a key is __proto__");
      dict[key] = this.value(this.tag(), depth + 1);
    }
    return dict;
  }

  *#children(parent: Tag): Generator<Tag> {
    if (parent.isEmpty) return;
    let child = this.tag();
    for (; !child.closes; child = this.tag()) yield child;
    this.expect(parent.name, true, child);
  }

  #text({ name, isEmpty }: Tag): string {
    if (isEmpty) return "";
    let text = "";
    for (let piece = this.#match(TEXT); piece; piece = this.#match(TEXT)) {
      text += piece[1]?.replace(/&(?:#(x[0-9a-f]+|\d+)|(\w+));/gi, resolveEntity) ?? piece[2] ?? "";
    }
    this.expect(name, true);
    return text;
  }

  #match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.#at;
    const match = pattern.exec(this.#xml);
    if (match) this.#at = pattern.lastIndex;
    return match;
  }
}

function resolveEntity(entity: string, number: string | undefined, name = ""): string {
  if (number !== undefined) return String.fromCodePoint(Number(`0${number}`));
  return Object.hasOwn(ENTITIES, name) ? (ENTITIES[name] ?? entity) : entity;
}

function toScalar(type: string, text: string): PlistValue {
  if (type === "string") return text;
  if (type === "true" || type === "false") return type === "true";
  if (type === "data") return Buffer.from(text, "base64");
  const trimmed = text.trim();
  if (type === "date" && !Number.isNaN(Date.parse(trimmed))) return new Date(trimmed);
  if (type === "real" && /^[+-]?(nan|inf(inity)?)$/i.test(trimmed))
    return Number(trimmed.replace(/inf.*/i, "Infinity"));
  if (type === "real" && trimmed !== "" && !Number.isNaN(Number(trimmed))) return Number(trimmed);
  const [, sign, digits] =
    (type === "integer" && /^([+-]?)(\d{1,20}|0x[0-9a-f]{1,16})$/i.exec(trimmed)) || [];
  if (digits === undefined) throw new Error(`<${type}> is unknown or holds no such value`);
  const integer = sign === "-" ? -BigInt(digits) : BigInt(digits);
  return Number.isSafeInteger(Number(integer)) ? Number(integer) : integer;
}
