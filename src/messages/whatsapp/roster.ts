import { runAroundDamage, type Step } from "../../backup/sqlite-damage.js";
import type { Schema } from "../../backup/sqlite-schema.js";
import { addTo } from "../../core/grouping.js";
import type { Database } from "../../core/sqlite.js";
import { countryOf } from "../../people/address.js";
import { type Author, Directory, type Handle, UNKNOWN_NAME } from "../../people/directory.js";
import { isPersonJid, spellJid, type WhatsAppNames, withoutMarks } from "../../people/whatsapp.js";
import type { Prefix } from "../model/accounts.js";
import type { AppContext } from "../model/app.js";
import type { Chat, Person } from "../model/index.js";
import { messageSql, TYPE } from "./tables.js";

const STATUS_SESSION = 3;
/** Status updates and channels are not conversations. */
export const FEEDS = ["status@broadcast", "*@status", "*@newsletter"];

export interface Account {
  service: string;
  prefix: Prefix;
}

export interface Speaker extends Author {
  isOwner: boolean;
}

export const NOBODY: Speaker = { address: null, name: UNKNOWN_NAME, isOwner: false };

export interface Conversation
  extends Pick<Chat, "id" | "name" | "isGroup" | "participants" | "formerParticipants"> {
  /** One person can have a session under their number and another under their LID. */
  sessions: { id: number; jid: string }[];
}

interface Session {
  id: number;
  jid: string;
  title: string | null;
  isFeed: number;
}

type Link = [session: number, jid: string];

/** Who there is in one account, and which conversations. */
export class Roster {
  /** The first is for the messages that belong to none. */
  readonly conversations: Conversation[];
  /** The sessions that are left out. */
  readonly feeds: Session[];
  readonly owner: Speaker;
  /** False if damaged pages were passed over. */
  isWhole = true;
  readonly #database: Database;
  readonly #names: WhatsAppNames;
  readonly #own: ReadonlySet<string>;
  readonly #directory: Directory;
  readonly #speakers = new Map<string, Speaker>();

  constructor(database: Database, schema: Schema, names: WhatsAppNames, prefix: Prefix, context: AppContext) {
    this.#database = database;
    this.#names = names;
    const all = readSessions(database, schema);
    const sessions = all.filter(({ isFeed }) => !isFeed);
    this.feeds = all.filter(({ isFeed }) => isFeed);
    const own = this.#ownJids(schema).map((jid) => names.addressOf(jid));
    this.#own = new Set(own);
    this.owner = { address: own[0] ?? null, name: context.ownerName, isOwner: true };

    const feedIds = new Set(this.feeds.map(({ id }) => id));
    const isOfOther = ([session, jid]: Link): boolean =>
      !feedIds.has(session) && isPersonJid(jid) && !this.isOwn(jid);
    const members = this.#members(schema).filter(isOfOther);
    const writers = this.#writers(schema).filter(isOfOther);
    const jids = [
      ...sessions.map(({ jid }) => jid).filter(isPersonJid),
      ...[...members, ...writers].map(([, jid]) => jid),
    ];
    this.#directory = new Directory(this.#handles(jids), context.contacts, context.ownerName, own);
    this.conversations = this.#group(sessions, members, writers, prefix);
  }

  get people(): Person[] {
    return this.#directory.people;
  }

  readonly isOwn = (jid: string): boolean => this.#own.has(this.#names.addressOf(jid));

  speaker(jid: string | null | undefined): Speaker {
    if (!jid) return NOBODY;
    const speaker = this.#speakers.get(jid) ?? this.#identify(jid);
    this.#speakers.set(jid, speaker);
    return speaker;
  }

  /** Who "@" and these digits stand for in a text, if it is anyone here. */
  mentioned(digits: string): Speaker | undefined {
    return [`${digits}@lid`, `${digits}@s.whatsapp.net`]
      .map((jid) => this.#identify(jid))
      .find(({ isOwner, person }) => isOwner || person);
  }

  #identify(jid: string): Speaker {
    if (!isPersonJid(jid)) return NOBODY;
    if (this.isOwn(jid)) return this.owner;
    const address = this.#names.addressOf(jid);
    const person = this.#directory.personAt(address);
    const name = person?.name ?? this.#names.nameOf(jid) ?? address;
    return { address, name, isOwner: false, ...(person && { person }) };
  }

  /** A LID stays among a person's addresses, since older backups may know them only by that. */
  #handles(jids: readonly string[]): Handle[] {
    const country = countryOf(this.owner.address ?? "") ?? null;
    const handles = new Map<string, Handle>();
    for (const jid of new Set(jids)) {
      const [personId, name] = [this.#names.addressOf(jid), this.#names.nameOf(jid)];
      for (const address of [personId, spellJid(jid)])
        if (!handles.has(address))
          handles.set(address, { id: handles.size, address, country, personId, name });
    }
    return [...handles.values()];
  }

  #group(sessions: Session[], members: Link[], writers: Link[], prefix: Prefix): Conversation[] {
    const personAt = (jid: string): Person | undefined =>
      isPersonJid(jid) ? this.#directory.personAt(this.#names.addressOf(jid)) : undefined;
    const bySession = (links: Link[]): ((same: Session[]) => Person[]) => {
      const jids = new Map<number, string[]>();
      for (const link of links) addTo(jids, ...link);
      return (same) => [
        ...new Set(same.flatMap(({ id }) => jids.get(id) ?? []).flatMap((jid) => personAt(jid) ?? [])),
      ];
    };
    const [membersOf, writersOf] = [bySession(members), bySession(writers)];
    const byId = new Map<string, Session[]>();
    for (const session of sessions)
      addTo(byId, personAt(session.jid)?.addresses[0] ?? (session.jid || `chat-${session.id}`), session);
    const unfiled = { id: `${prefix}unfiled`, name: "Unfiled WhatsApp messages", isGroup: false };
    return [
      { ...unfiled, participants: [], formerParticipants: [], sessions: [] },
      ...[...byId].map(([id, same]): Conversation => {
        const partner = personAt(same[0]?.jid ?? "");
        const participants = partner ? [partner] : membersOf(same);
        const title = same.map(({ title }) => withoutMarks(title)).findLast(Boolean);
        return {
          id: prefix + id,
          name: partner?.name || title || participants.map(({ name }) => name).join(", ") || id,
          isGroup: /@(g\.us|broadcast)$/.test(id),
          participants,
          formerParticipants: writersOf(same).filter((person) => !participants.includes(person)),
          sessions: same,
        };
      }),
    ];
  }

  /** Events and notices are addressed to the owner. The commonest number comes first, then the commonest LID. */
  #ownJids(schema: Schema): string[] {
    const { text, raw } = schema.columns("ZWAMESSAGE", "m");
    const counted = this.#pairs<[count: number, jid: string]>(
      "ZWAMESSAGE",
      (inRange) => `SELECT count(*), ${text("ZTOJID")} FROM ZWAMESSAGE m
        WHERE ${inRange("m")} AND ${raw("ZMESSAGETYPE")} IN (${TYPE.groupEvent}, ${TYPE.notice})
          AND NOT ${messageSql(schema).isFromMe} AND ${text("ZTOJID")} <> ${text("ZFROMJID")} GROUP BY 2`,
    );
    const jids = counted
      .sort(([a], [b]) => b - a)
      .map(([, jid]) => jid)
      .filter(isPersonJid);
    return [false, true].flatMap((isLid) => jids.find((jid) => jid.endsWith("@lid") === isLid) ?? []);
  }

  #members(schema: Schema): Link[] {
    const { text, integer } = schema.columns("ZWAGROUPMEMBER", "g");
    return this.#pairs(
      "ZWAGROUPMEMBER",
      (inRange) => `SELECT ${integer("ZCHATSESSION")}, ${text("ZMEMBERJID")} FROM ZWAGROUPMEMBER g
        WHERE ${inRange("g")} AND ifnull(${integer("ZISACTIVE")}, 1)`,
    );
  }

  /** Also those who were added or removed. */
  #writers(schema: Schema): Link[] {
    const { text, integer, raw } = schema.columns("ZWAMESSAGE", "m");
    const member = schema.columns("ZWAGROUPMEMBER", "g").text("ZMEMBERJID");
    return this.#pairs(
      "ZWAMESSAGE",
      (inRange) => `SELECT ifnull(${integer("ZCHATSESSION")}, -1), coalesce(${member}, ${text("ZFROMJID")})
        FROM ZWAMESSAGE m LEFT JOIN ZWAGROUPMEMBER g ON g.ROWID = ${raw("ZGROUPMEMBER")} WHERE ${inRange("m")}`,
    );
  }

  /** The distinct rows of a SELECT of two columns over a table, less those on damaged pages and those with a NULL. */
  #pairs<Pair>(table: string, select: Step): Pair[] {
    const database = this.#database;
    database.exec(
      "DROP TABLE IF EXISTS temp.pair; CREATE TEMP TABLE pair (a NOT NULL, b NOT NULL, UNIQUE (a, b))",
    );
    if (!runAroundDamage(database, table, (inRange) => `INSERT OR IGNORE INTO pair ${select(inRange)}`))
      this.isWhole = false;
    return database.prepare<[], Pair>("SELECT a, b FROM pair ORDER BY ROWID").raw().all();
  }
}

function readSessions(database: Database, schema: Schema): Session[] {
  const { text, integer } = schema.columns("ZWACHATSESSION", "s");
  const jid = `ifnull(${text("ZCONTACTJID")}, '')`;
  return database
    .prepare<[], Session>(`SELECT s.ROWID AS id, ${jid} AS jid, ${text("ZPARTNERNAME")} AS title,
        ${integer("ZSESSIONTYPE")} IS ${STATUS_SESSION} OR ${FEEDS.map((feed) => `${jid} GLOB '${feed}'`).join(" OR ")} AS isFeed
      FROM ZWACHATSESSION s ORDER BY s.ROWID`)
    .all();
}
