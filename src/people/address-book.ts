import { Schema } from "../backup/sqlite-schema.js";
import { IbackupError } from "../core/errors.js";
import { addTo } from "../core/grouping.js";
import type { Database } from "../core/sqlite.js";
import { type Contact, displayName } from "./contact.js";
import type { Photos } from "./photos.js";

/** Where a backup has it. */
export const ADDRESS_BOOK = { domain: "HomeDomain", path: "Library/AddressBook/AddressBook.sqlitedb" };

const PROPERTY = { phone: 3, email: 4 } as const;
export const COMPANY_KIND = 1;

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
  /** The card whose picture the person's linked cards show. */
  pictured: number | null;
}

/** @internal The contacts in a phone's AddressBook.sqlitedb or a Mac's AddressBook-v22.abcddb. */
export function readAddressBook(database: Database, photos?: Photos): Contact[] {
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
      name: cards.map((card) => displayName(card, card.kind === COMPANY_KIND)).find(Boolean) ?? "",
      addresses: cards.flatMap(({ id }) => addresses.get(id) ?? []),
      ...(photos && { photo: () => photos(cards.flatMap(({ id, pictured }) => [pictured ?? id, id])) }),
    }))
    .filter((contact) => contact.name !== "");
}

function phoneQueries(schema: Schema): { cards: string; addresses: string } {
  const { text, integer } = schema.columns("ABPerson", "p");
  const isPreferred = schema.has("ABPersonLink", "PreferredNamePersonID")
    ? "p.ROWID IN (SELECT PreferredNamePersonID FROM ABPersonLink)"
    : integer("IsPreferredName");
  const pictured = schema.has("ABPersonLink", "PreferredImagePersonID")
    ? `(SELECT PreferredImagePersonID FROM ABPersonLink WHERE ROWID = ${integer("PersonLink")})`
    : "NULL";
  return {
    cards: `SELECT p.ROWID AS id, ${text("First")} AS first, ${text("Middle")} AS middle, ${text("Last")} AS last,
        ${text("Organization")} AS organization, ${text("Nickname")} AS nickname, ${integer("Kind")} AS kind,
        ${integer("PersonLink")} AS link, ${pictured} AS pictured
      FROM ABPerson p ORDER BY ${isPreferred} DESC, p.ROWID`,
    addresses: `SELECT record_id, CAST(value AS TEXT) FROM ABMultiValue WHERE property IN (${PROPERTY.phone}, ${PROPERTY.email})`,
  };
}

function macQueries(schema: Schema): { cards: string; addresses: string } {
  const { text } = schema.columns("ZABCDRECORD", "p");
  return {
    cards: `SELECT Z_PK AS id, ${text("ZFIRSTNAME")} AS first, ${text("ZMIDDLENAME")} AS middle, ${text("ZLASTNAME")} AS last,
        ${text("ZORGANIZATION")} AS organization, ${text("ZNICKNAME")} AS nickname, NULL AS kind, NULL AS link,
        NULL AS pictured
      FROM ZABCDRECORD p ORDER BY Z_PK`,
    addresses: `SELECT ZOWNER, CAST(ZFULLNUMBER AS TEXT) FROM ZABCDPHONENUMBER
      UNION ALL SELECT ZOWNER, CAST(ZADDRESS AS TEXT) FROM ZABCDEMAILADDRESS`,
  };
}
