// vCard 3.0 (RFC 2426), with the X- names in which Apple's Contacts keeps what the standard lacks.
import type { Card, CardValue } from "./cards.js";
import type { ContactPhoto } from "./contact.js";

const LINE_BYTES = 75;
/** Stands in a date whose year is not known. */
const NO_YEAR = "1604";
const BUILT_IN_LABEL = /^_\$!<(.*)>!\$_$/s;

const PLACE_TYPES = new Map([
  ["Home", "HOME"],
  ["Work", "WORK"],
]);
const PHONE_TYPES = new Map([
  ...PLACE_TYPES,
  ["Mobile", "CELL"],
  ["HomeFAX", "HOME,FAX"],
  ["WorkFAX", "WORK,FAX"],
  ["Pager", "PAGER"],
]);
const SCHEMES = new Map([
  ["skype", "skype"],
  ["jabber", "xmpp"],
]);

export function toVcard(card: Card, photo: ContactPhoto | undefined): string {
  const optional = (name: string, value: string): string[] => (value ? [`${name}:${escaped(value)}`] : []);
  const { organization, department } = card;
  let items = 0;
  const lines = [
    "BEGIN:VCARD",
    "VERSION:3.0",
    "PRODID:-//ibackup//EN",
    `N:${structured(card.last, card.first, card.middle, card.prefix, card.suffix)}`,
    `FN:${escaped(card.name)}`,
    ...optional("NICKNAME", card.nickname),
    ...optional("X-MAIDENNAME", card.maidenName),
    ...optional("X-PHONETIC-FIRST-NAME", card.phoneticFirst),
    ...optional("X-PHONETIC-MIDDLE-NAME", card.phoneticMiddle),
    ...optional("X-PHONETIC-LAST-NAME", card.phoneticLast),
    ...(organization || department
      ? [`ORG:${structured(organization, ...(department ? [department] : []))}`]
      : []),
    ...optional("TITLE", card.jobTitle),
    ...card.values.flatMap((value) => {
      const group = valueLines(value);
      if (group.length === 1) return group;
      items++;
      return group.map((line) => `item${items}.${line}`);
    }),
    ...(card.birthday ? [`BDAY${omittedYear(card.birthday)}:${card.birthday}`] : []),
    ...optional("NOTE", card.note),
    ...(photo
      ? [
          `PHOTO;ENCODING=b;TYPE=${photo.mimeType.slice("image/".length).toUpperCase()}:${photo.data.toString("base64")}`,
        ]
      : []),
    ...(card.isCompany ? ["X-ABShowAs:COMPANY"] : []),
    ...optional("UID", card.guid),
    "END:VCARD",
  ];
  return lines.map((line) => `${folded(line)}\r\n`).join("");
}

/** A label that the standard has no type for is a line of its own. */
function valueLines(entry: CardValue): string[] {
  const { kind, label, parts } = entry;
  const types =
    kind === "phone" ? PHONE_TYPES : kind === "date" || kind === "relation" ? undefined : PLACE_TYPES;
  const type = types?.get(BUILT_IN_LABEL.exec(label)?.[1] ?? "");
  const [name, value] = property(entry);
  const country = kind === "postal" && parts.get("countrycode");
  return [
    `${name}${type ? `;TYPE=${type}` : ""}:${value}`,
    ...(label && !type ? [`X-ABLabel:${escaped(label)}`] : []),
    ...(country ? [`X-ABADR:${escaped(country)}`] : []),
  ];
}

function property({ kind, value, parts }: CardValue): [name: string, value: string] {
  const part = (name: string): string => parts.get(name) ?? "";
  const [service, user] = [part("service"), part("username")];
  switch (kind) {
    case "phone":
      return ["TEL", escaped(value)];
    case "email":
      return ["EMAIL;TYPE=INTERNET", escaped(value)];
    case "url":
      return ["URL", escaped(value)];
    case "relation":
      return ["X-ABRELATEDNAMES", escaped(value)];
    case "date":
      return [`X-ABDATE${omittedYear(value)}`, value];
    case "postal": {
      const street = [part("street") || value, part("sublocality")].filter(Boolean).join("\n");
      const region = [part("subadministrativearea"), part("state")].filter(Boolean).join(", ");
      return ["ADR", structured("", "", street, part("city"), region, part("zip"), part("country"))];
    }
    case "messaging":
      return [
        `IMPP${parameter("X-SERVICE-TYPE", service)}`,
        `${SCHEMES.get(service.toLowerCase()) ?? "x-apple"}:${escaped(user || value)}`,
      ];
    case "profile":
      return [
        `X-SOCIALPROFILE${parameter("TYPE", service)}${parameter("X-USER", user)}${parameter("X-USERID", part("identifier"))}`,
        escaped(part("url") || value || `x-apple:${user}`),
      ];
  }
}

const omittedYear = (day: string): string => (day.startsWith(NO_YEAR) ? `;X-APPLE-OMIT-YEAR=${NO_YEAR}` : "");

/** The format has no way to write a control character. Some readers end a line at any of Unicode's breaks. */
const escaped = (text: string): string =>
  text
    .replace(/[\\,;]/g, "\\$&")
    .replace(/\r\n|[\n\r\v\f\x85\u2028\u2029]/g, "\\n")
    .replace(/[^\P{Cc}\t]/gu, "");

const structured = (...parts: string[]): string => parts.map(escaped).join(";");

/** A parameter has no escapes, and cannot hold a quotation mark. */
function parameter(name: string, text: string): string {
  const value = text.replaceAll('"', "'").replace(/[\p{Cc}\u2028\u2029]+/gu, " ");
  return value && `;${name}=${/^[\w.@-]+$/.test(value) ? value : `"${value}"`}`;
}

/** Never inside a character. */
function folded(line: string): string {
  const bytes = Buffer.from(line);
  const pieces: string[] = [];
  for (let start = 0; start < bytes.length; ) {
    let end = start + LINE_BYTES - (start > 0 ? 1 : 0);
    while (((bytes[end] ?? 0) & 0xc0) === 0x80) end--;
    pieces.push(bytes.toString("utf8", start, end));
    start = end;
  }
  return pieces.join("\r\n ");
}
