import { Schema } from "../backup/sqlite-schema.js";
import { IbackupError } from "../core/errors.js";
import { addTo } from "../core/grouping.js";
import type { Database } from "../core/sqlite.js";

export interface Contact {
  name: string;
  /** Numbers as they were typed, and e-mail addresses. */
  addresses: string[];
}

/** Where a backup has it. */
export const ADDRESS_BOOK = { domain: "HomeDomain", path: "Library/AddressBook/AddressBook.sqlitedb" };

const PROPERTY = { phone: 3, email: 4 } as const;
const COMPANY_KIND = 1;

interface CardRow {
  id: number;
  first: string | null;
  middle: string | null;
  last: string | null;
  organization: string | null;
  nickname: string | null;
  kind: number | null;
  /** Cards with the same link are one person in several accounts. */
  link: number | null;
}

/** @internal The contacts in a phone's AddressBook.sqlitedb or a Mac's AddressBook-v22.abcddb. */
export function readAddressBook(database: Database): Contact[] {
  const schema = new Schema(database);
  const queries = schema.has("ABPerson")
    ? phoneQueries(schema)
    : schema.has("ZABCDRECORD") && macQueries(schema);
  if (!queries) {
    throw new IbackupError("MALFORMED_DATA", "The contacts database is not an address book.", {
      hint: "Name a phone's AddressBook.sqlitedb, or a Mac's AddressBook folder or .abcddb file.",
    });
  }
  const addresses = new Map<number, string[]>();
  for (const [card, address] of database
    .prepare<[], [number, string | null]>(queries.addresses)
    .raw()
    .iterate()) {
    if (address?.trim()) addTo(addresses, card, address);
  }
  const people = new Map<string, CardRow[]>();
  for (const card of database.prepare<[], CardRow>(queries.cards).iterate()) {
    addTo(people, card.link !== null && card.link >= 0 ? `link ${card.link}` : `card ${card.id}`, card);
  }
  return [...people.values()]
    .map((cards) => ({
      name: cards.map(nameOf).find(Boolean) ?? "",
      addresses: cards.flatMap(({ id }) => addresses.get(id) ?? []),
    }))
    .filter((contact) => contact.name !== "");
}

function nameOf({ first, middle, last, organization, nickname, kind }: CardRow): string | undefined {
  const words = [first, middle, last].map((word) => word?.trim()).filter(Boolean);
  const isEastAsian = /^[\p{sc=Han}\p{sc=Hangul}\p{sc=Hiragana}\p{sc=Katakana}]+$/u.test(words.join(""));
  const personal = isEastAsian ? words.reverse().join("") : words.join(" ");
  return [kind === COMPANY_KIND ? organization : null, personal, organization, nickname]
    .map((name) => name?.trim())
    .find(Boolean);
}

function phoneQueries(schema: Schema): { cards: string; addresses: string } {
  const { text, integer } = schema.columns("ABPerson", "p");
  const isPreferred = schema.has("ABPersonLink", "PreferredNamePersonID")
    ? "p.ROWID IN (SELECT PreferredNamePersonID FROM ABPersonLink)"
    : integer("IsPreferredName");
  return {
    cards: `SELECT p.ROWID AS id, ${text("First")} AS first, ${text("Middle")} AS middle, ${text("Last")} AS last,
        ${text("Organization")} AS organization, ${text("Nickname")} AS nickname, ${integer("Kind")} AS kind,
        ${integer("PersonLink")} AS link
      FROM ABPerson p ORDER BY ${isPreferred} DESC, p.ROWID`,
    addresses: `SELECT record_id, CAST(value AS TEXT) FROM ABMultiValue WHERE property IN (${PROPERTY.phone}, ${PROPERTY.email})`,
  };
}

function macQueries(schema: Schema): { cards: string; addresses: string } {
  const { text } = schema.columns("ZABCDRECORD", "p");
  return {
    cards: `SELECT Z_PK AS id, ${text("ZFIRSTNAME")} AS first, ${text("ZMIDDLENAME")} AS middle, ${text("ZLASTNAME")} AS last,
        ${text("ZORGANIZATION")} AS organization, ${text("ZNICKNAME")} AS nickname, NULL AS kind, NULL AS link
      FROM ZABCDRECORD p ORDER BY Z_PK`,
    addresses: `SELECT ZOWNER, CAST(ZFULLNUMBER AS TEXT) FROM ZABCDPHONENUMBER
      UNION ALL SELECT ZOWNER, CAST(ZADDRESS AS TEXT) FROM ZABCDEMAILADDRESS`,
  };
}
