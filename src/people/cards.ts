// Everything on the cards of a phone's address book, where address-book.ts reads only who is who.

import { IbackupError } from "../core/errors.js";
import { addTo } from "../core/grouping.js";
import { APPLE_EPOCH_MS } from "../plist/values.js";
import type { Tables } from "../store/reading.js";
import { dialledDigits } from "./address.js";
import { COMPANY_KIND } from "./address-book.js";
import { displayName } from "./contact.js";

const NAME_COLUMNS = {
  first: "First",
  middle: "Middle",
  last: "Last",
  prefix: "Prefix",
  suffix: "Suffix",
} as const;
const DETAIL_COLUMNS = {
  guid: "guid",
  nickname: "Nickname",
  maidenName: "PreviousFamilyName",
  phoneticFirst: "FirstPhonetic",
  phoneticMiddle: "MiddlePhonetic",
  phoneticLast: "LastPhonetic",
  organization: "Organization",
  department: "Department",
  jobTitle: "JobTitle",
  birthday: "Birthday",
  note: "Note",
} as const;
const KINDS = {
  3: "phone",
  4: "email",
  5: "postal",
  12: "date",
  13: "messaging",
  22: "url",
  23: "relation",
  46: "profile",
} as const;

type Texts = Record<keyof typeof NAME_COLUMNS | keyof typeof DETAIL_COLUMNS, string>;
type PersonRow = Texts & {
  rowid: number;
  kind: number | null;
  link: number | null;
  isPreferred: number | null;
};

/** One person. What they lack is "", and a date is "2026-03-01". */
export interface Card extends Texts {
  name: string;
  isCompany: boolean;
  values: CardValue[];
  /** The cards that may have the picture, the best first. */
  pictured: number[];
}

export interface CardValue {
  kind: (typeof KINDS)[keyof typeof KINDS];
  /** As stored, such as "_$!<Mobile>!$_". */
  label: string;
  value: string;
  /** The parts of a postal address or an account, by their names in lower case. */
  parts: ReadonlyMap<string, string>;
}

export function readCards(tables: Tables): Card[] {
  if (!tables.schema.has("ABPerson")) throw new IbackupError("MALFORMED_DATA", "it is not an address book");
  const rows = tables.rows<Omit<PersonRow, "rowid">>("ABPerson", ({ text, integer }) => ({
    ...(Object.fromEntries(
      Object.entries({ ...NAME_COLUMNS, ...DETAIL_COLUMNS }).map(([field, column]) => [
        field,
        `ifnull(${text(column)}, '')`,
      ]),
    ) as Texts),
    kind: integer("Kind"),
    link: integer("PersonLink"),
    isPreferred: integer("IsPreferredName"),
  }));
  const links = tables.rows<Record<"named" | "pictured", number | null>>("ABPersonLink", ({ integer }) => ({
    named: integer("PreferredNamePersonID"),
    pictured: integer("PreferredImagePersonID"),
  }));
  const linkById = new Map(links.map((link) => [link.rowid, link]));
  const people = new Map<string, PersonRow[]>();
  for (const row of rows)
    addTo(people, row.link !== null && row.link >= 0 ? `link ${row.link}` : `card ${row.rowid}`, row);
  const values = readValues(tables);
  return [...people.values()].map((cards) => {
    const link = linkById.get(cards[0]?.link ?? -1);
    const rank = ({ rowid, isPreferred }: PersonRow): number =>
      rowid === link?.named ? 2 : isPreferred ? 1 : 0;
    const ids = cards.sort((a, b) => rank(b) - rank(a)).map(({ rowid }) => rowid);
    const card = joined(cards, distinct(ids.map((id) => values.get(id) ?? [])));
    const birthday = card.birthday.trim() && dayOf(card.birthday, tables, `the birthday of ${card.name}`);
    return { ...card, birthday, pictured: [link?.pictured ?? [], ids].flat() };
  });
}

/** The name comes whole from one card, and each detail from the first that has it. */
function joined(cards: readonly PersonRow[], values: CardValue[]): Omit<Card, "pictured"> {
  const nameOn = (card: PersonRow): string | undefined => displayName(card, card.kind === COMPANY_KIND);
  const named = cards.find(nameOn) ?? (cards[0] as PersonRow);
  const all = (field: keyof Texts): string[] =>
    cards.map((card) => card[field]).filter((text) => text.trim());
  const details = Object.keys(DETAIL_COLUMNS).map((field) => [field, all(field as keyof Texts)[0] ?? ""]);
  const address = values.find(({ kind }) => kind === "phone" || kind === "email")?.value;
  return {
    ...named,
    ...(Object.fromEntries(details) as Partial<Texts>),
    note: [...new Set(all("note"))].join("\n\n"),
    name: nameOn(named) ?? address ?? "No name",
    isCompany: named.kind === COMPANY_KIND,
    values,
  };
}

/** Leaves out what an earlier card of the person has. One card may have a number under two labels. */
function distinct(byCard: readonly CardValue[][]): CardValue[] {
  const keyOf = ({ kind, value, parts }: CardValue): string => {
    const digits = kind === "phone" && !/[,;#a-z]/i.test(value) ? dialledDigits(value) : undefined;
    return JSON.stringify([
      kind,
      digits ?? (kind === "email" ? value.toLowerCase() : value),
      [...parts].sort(),
    ]);
  };
  const seen = new Set<string>();
  return byCard.flatMap((values) => {
    const fresh = values.filter((value) => !seen.has(keyOf(value)));
    for (const value of fresh) seen.add(keyOf(value));
    return fresh;
  });
}

function readValues(tables: Tables): Map<number, CardValue[]> {
  const namesIn = (table: string): Map<number, string | null> =>
    new Map(
      tables
        .rows<{ value: string | null }>(table, ({ text }) => ({ value: text("value") }))
        .map(({ rowid, value }) => [rowid, value]),
    );
  const [labels, keys] = [namesIn("ABMultiValueLabel"), namesIn("ABMultiValueEntryKey")];
  const entries = new Map<number, [string, string][]>();
  for (const { parent, key, value } of tables.rows<{ parent: number; key: number; value: string | null }>(
    "ABMultiValueEntry",
    ({ integer, text }) => ({ parent: integer("parent_id"), key: integer("key"), value: text("value") }),
  )) {
    if (value?.trim()) addTo(entries, parent, [keys.get(key)?.toLowerCase() ?? "", value]);
  }
  const byCard = new Map<number, CardValue[]>();
  for (const row of tables.rows<{
    card: number;
    property: keyof typeof KINDS;
    label: number;
    value: string | null;
  }>("ABMultiValue", ({ integer, text }) => ({
    card: integer("record_id"),
    property: integer("property"),
    label: integer("label"),
    value: text("value"),
  }))) {
    const kind: CardValue["kind"] | undefined = KINDS[row.property];
    const stored = row.value?.trim() ?? "";
    const value = kind === "date" && stored ? dayOf(stored, tables, `a date on card ${row.card}`) : stored;
    const parts = new Map(entries.get(row.rowid));
    if (kind && (value || parts.size > 0))
      addTo(byCard, row.card, { kind, label: labels.get(row.label) ?? "", value, parts });
  }
  return byCard;
}

/** Stored as seconds since 2001, in text. The years 0, 1 and 4001 mean "none". */
function dayOf(stored: string, tables: Tables, what: string): string {
  const date = new Date(APPLE_EPOCH_MS + Number(stored) * 1000);
  const year = date.getUTCFullYear();
  if (year > 1 && year < 4000) return date.toISOString().slice(0, 10);
  if (![0, 1, 4001].includes(year)) tables.complain(`${what} is no date, and is left out`);
  return "";
}
