// Names, addresses and pictures from vCard 2.1, 3.0 and 4.0. The packages for this lack the
// quoted-printable text and the code pages of Android's and Outlook's 2.1.
import { isUtf8 } from "node:buffer";
import { asPhoto, type Contact, displayName } from "./contact.js";

/** Until it is decoded, text here has one character for each byte: a fold can cut a letter in two. */
interface Property {
  name: string;
  /** In upper case. */
  parameters: string;
  value: string;
}

const BEGIN = /^[ \t]*BEGIN[ \t]*:[ \t]*VCARD/im;
const LINE = /^(?:[\w-]+\.)*([\w-]+)[ \t]*((?:;(?:"[^"]{0,2000}"|[^:"]){0,2000})?):(.*)$/s;
const BASE64_LINE = /^[\w+/=]+\s*$/;

export const looksLikeVcards = (start: Buffer): boolean => BEGIN.test(asBytes(start));

/** `isWhole` is false if a card has no end, as in a file that was cut short. */
export function readVcards(file: Buffer): { contacts: Contact[]; isWhole: boolean } {
  const cards: Property[][] = [];
  // In 2.1 a card can hold that of the person's assistant.
  const open: Property[][] = [];
  for (const property of propertiesIn(asBytes(file))) {
    const isEdge = /^\s*VCARD/i.test(property.value);
    if (isEdge && property.name === "BEGIN") {
      const card: Property[] = [];
      cards.push(card);
      open.push(card);
    } else if (isEdge && property.name === "END") open.pop();
    else open.at(-1)?.push(property);
  }
  return { contacts: cards.map(toContact).filter(({ name }) => name !== ""), isWhole: open.length === 0 };
}

/** Older Macs save UTF-16 without a byte-order mark. Files that were joined have marks in the middle. */
function asBytes(file: Buffer): string {
  const isBigEndian = file[0] === 0 || (file[0] === 0xfe && file[1] === 0xff);
  const isUtf16 = isBigEndian || file[1] === 0 || (file[0] === 0xff && file[1] === 0xfe);
  const bytes = isUtf16
    ? Buffer.from(new TextDecoder(isBigEndian ? "utf-16be" : "utf-16le").decode(file))
    : file;
  return bytes
    .toString("latin1")
    .replaceAll("\xef\xbb\xbf", "")
    .replace(/(END:VCARD)(?=BEGIN:)/gi, "$1\n");
}

function propertiesIn(text: string): Property[] {
  const properties: Property[] = [];
  // Blanks that were added to every line, as in a copy from a terminal, would end up inside folded values.
  const isPadded = /BEGIN:VCARD[ \t]/i.test(text.slice(0, 1000));
  const lines = text.split(/\r{0,2}\n|\r/).map((line) => (isPadded ? line.trimEnd() : line));
  const isEdge = (line: string): boolean => /^\s*(?:BEGIN|END)\s*:\s*VCARD/i.test(line);
  // Where the cards themselves are indented, only a further blank is a fold.
  let indent = "";
  for (let i = 0; i < lines.length; ) {
    const first = lines[i++] ?? "";
    if (BEGIN.test(first)) indent = /^[ \t]*/.exec(first)?.[0] ?? "";
    const pieces = [first.trimStart()];
    const isQuoted = /^[^:]*QUOTED-PRINTABLE/i.test(first);
    const isBase64 = /^[^:]*BASE64/i.test(first);
    for (; i < lines.length && !isEdge(lines[i] ?? ""); i++) {
      const line = lines[i]?.slice(lines[i]?.startsWith(indent) ? indent.length : 0) ?? "";
      if (isQuoted && /=[ \t]?$/.test(pieces.at(-1) ?? ""))
        pieces.push(pieces.pop()?.trimEnd().slice(0, -1) ?? "", line);
      else if (/^[ \t]/.test(line)) pieces.push(line.slice(1));
      else if (isBase64 && BASE64_LINE.test(line)) pieces.push(line);
      else if (line !== "") break;
    }
    const [, name, parameters = "", value = ""] = LINE.exec(pieces.join("")) ?? [];
    if (name) properties.push({ name: name.toUpperCase(), parameters: parameters.toUpperCase(), value });
  }
  return properties;
}

function toContact(card: readonly Property[]): Contact {
  const all = (...names: string[]): Property[] => card.filter(({ name }) => names.includes(name));
  const texts = (...names: string[]): string[] => all(...names).map((each) => unescaped(decoded(each)));
  const parts = (name: string): string[] =>
    all(name)
      .slice(0, 1)
      .flatMap((each) => [...decoded(each).matchAll(/((?:\\.?|[^\\;])*)(?:;|$)/gs)])
      .map(([, part = ""]) => unescaped(part));
  const [last, first, middle] = parts("N");
  const names = { first, middle, last, organization: parts("ORG")[0], nickname: texts("NICKNAME")[0] };
  const isCompany = texts("X-ABSHOWAS", "KIND").some((kind) => /^(?:company|org)$/i.test(kind));
  const pictures = all("PHOTO");
  return {
    name: texts("FN").find(Boolean) ?? displayName(names, isCompany) ?? "",
    addresses: texts("TEL", "EMAIL")
      .map((address) => address.replace(/^(?:tel|mailto):/i, ""))
      .filter(Boolean),
    // One that is only a web address is never fetched.
    photo: async () =>
      pictures
        .map(({ value }) => asPhoto(Buffer.from(value.replace(/^\s*data:[^,]*,/i, ""), "base64")))
        .find(Boolean),
  };
}

function decoded({ parameters, value }: Property): string {
  const raw = parameters.includes("QUOTED-PRINTABLE")
    ? value.replace(/=([\da-f]{2})|=$/gi, (_, hex?: string) =>
        hex ? String.fromCharCode(Number.parseInt(hex, 16)) : "",
      )
    : value;
  const bytes = Buffer.from(raw, /ENCODING=(?:B|BASE64)\b/.test(parameters) ? "base64" : "latin1");
  const charset = /CHARSET="?([\w-]+)/.exec(parameters)?.[1] ?? "";
  // An editor that saves the file anew leaves the old CHARSET standing. Only ISO-2022 passes for UTF-8.
  if (isUtf8(bytes) && !charset.startsWith("ISO-2022")) return bytes.toString();
  return decoderFor(charset).decode(bytes, { stream: true });
}

function decoderFor(charset: string): InstanceType<typeof TextDecoder> {
  try {
    if (!charset.startsWith("UTF")) return new TextDecoder(charset);
  } catch {}
  return new TextDecoder("windows-1252");
}

const unescaped = (text: string): string =>
  text
    .replace(/\\([\\,;:nN])/g, (_, letter: string) => (letter.toLowerCase() === "n" ? " " : letter))
    .replace(/[\r\n]+/g, " ")
    .trim();
