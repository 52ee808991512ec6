// Who is who in WhatsApp, for its chats and its calls alike.
import type { Backup } from "../backup/backup.js";
import { Schema } from "../backup/sqlite-schema.js";
import { hasCode } from "../core/errors.js";
import type { Database } from "../core/sqlite.js";
import { dialledDigits } from "./address.js";

/** A phone can have both apps, each with an account of its own. */
export const WHATSAPP_ACCOUNTS = [
  { service: "WhatsApp", domain: "AppDomainGroup-group.net.whatsapp.WhatsApp.shared" },
  { service: "WhatsApp Business", domain: "AppDomainGroup-group.net.whatsapp.WhatsAppSMB.shared" },
] as const;

/** The paths of an account's databases in its domain. Any of them can be absent. */
export const WHATSAPP_FILES = {
  chats: "ChatStorage.sqlite",
  contacts: "ContactsV2.sqlite",
  lids: "LID.sqlite",
  calls: "CallHistory.sqlite",
} as const;

const NUMBER_DOMAIN = "s.whatsapp.net";
const PERSON = /^\+?(\d+)(?:[:.]\d+)*@(s\.whatsapp\.net|c\.us|lid)$/;
const DIRECTION_MARKS = /[\u200E\u200F\u202A-\u202E\u2066-\u2069]/g;

/** Whether a WhatsApp address (a JID) is a person's, and not a group's or a list's. */
export const isPersonJid = (jid: string): boolean => PERSON.test(jid);

/** "+15555550100" for a number's JID, "1234@lid" for a LID, whose digits are no number, and any other as it is. */
export function spellJid(jid: string): string {
  const [, digits, domain] = PERSON.exec(jid) ?? [];
  return digits === undefined ? jid : domain === "lid" ? `${digits}@lid` : `+${digits}`;
}

export const withoutMarks = (name: string | null): string => name?.replace(DIRECTION_MARKS, "").trim() ?? "";

export const adviceIfWithheld = (service: string): string =>
  `The likely cause is its own "End-to-end Encrypted Backup", which keeps them out of the phone's backups. Turn that off in ${service} (Settings, Chats, Chat Backup), and back up again.`;

/**
 * The apps that have a folder in the backup and no database. One WhatsApp makes the other's folder too, so one
 * without files counts only if nothing else explains it.
 */
export function withheldFrom<App extends { database: { domain: string } }>(
  backup: Backup,
  apps: App[],
  has: (app: App) => boolean,
): App[] {
  const inDomain = ({ database: { domain } }: App, onlyFiles: boolean): boolean => {
    for (const { type } of backup.files({ domain, onProblem: () => {} }))
      if (type === "file" || !onlyFiles) return true;
    return false;
  };
  const inUse = apps.filter((app) => !has(app) && inDomain(app, true));
  return inUse.length > 0 || apps.some(has) ? inUse : apps.filter((app) => inDomain(app, false)).slice(0, 1);
}

type Pair = [string | null, string | null];

/** What one account's databases know of numbers and names. The phone's address book counts for more. */
export class WhatsAppNames {
  readonly #numbers = new Map<string, string>();
  /** Addresses and their names, the best name first. */
  readonly #claims: { rank: number; jid: string; name: string }[] = [];
  #names: Map<string, string> | undefined;

  /**
   * `open` gives one of `WHATSAPP_FILES` if it is there, to be closed here. One that cannot be read goes to
   * `onUnreadable`, and costs only what it knew. `chats` is that database, if the caller has it open already.
   */
  static async read(
    open: (path: string) => Promise<Database | undefined>,
    onUnreadable: (path: string, error: unknown) => void,
    chats?: Database,
  ): Promise<WhatsAppNames> {
    const names = new WhatsAppNames();
    // The first to give a LID's number is believed.
    for (const kind of ["lids", "chats", "contacts"] as const) {
      let database = kind === "chats" ? chats : undefined;
      try {
        database ??= await open(WHATSAPP_FILES[kind]);
        if (database) names.#take(database);
      } catch (error) {
        if (hasCode(error, "CANCELLED", "PASSWORD_REQUIRED", "WRONG_PASSWORD")) throw error;
        onUnreadable(WHATSAPP_FILES[kind], error);
      } finally {
        if (database !== chats) database?.close();
      }
    }
    return names;
  }

  /** As `spellJid`, with a LID turned into its number where that is known. */
  addressOf(jid: string): string {
    const address = spellJid(jid);
    return this.#numbers.get(address) ?? address;
  }

  /** A person's or a group's name. One that a person chose for themselves begins with "~". */
  nameOf(jid: string): string | undefined {
    this.#names ??= new Map(
      this.#claims.toSorted((a, b) => b.rank - a.rank).map(({ jid, name }) => [this.addressOf(jid), name]),
    );
    return this.#names.get(this.addressOf(jid));
  }

  #take(database: Database): void {
    const schema = new Schema(database);
    const pairs = (table: string, one: string, other: string, newest = "Z_PK"): Pair[] => {
      if (!schema.has(table, one) || !schema.has(table, other)) return [];
      const { text, raw } = schema.columns(table, "t");
      const sql = `SELECT ${text(one)}, ${text(other)} FROM ${table} t ORDER BY ${raw(newest)} DESC`;
      return database.prepare<[], Pair>(sql).raw().all();
    };
    for (const [lid, number] of [
      ...pairs("ZWAZACCOUNT", "ZIDENTIFIER", "ZPHONENUMBER", "ZCREATEDAT"),
      ...pairs("ZWAPHONENUMBERLIDPAIR", "ZLID", "ZPHONENUMBER", "ZTIMESTAMP"),
      ...pairs("ZWAADDRESSBOOKCONTACT", "ZLID", "ZWHATSAPPID"),
    ])
      this.#link(completed(lid, "lid"), completed(number, NUMBER_DOMAIN));
    // This column can also hold the number of a contact's card, so nothing is completed here.
    for (const [jid, other] of pairs("ZWACHATSESSION", "ZCONTACTJID", "ZCONTACTIDENTIFIER")) {
      this.#link(jid ?? "", other ?? "");
      this.#link(other ?? "", jid ?? "");
    }

    const claim = (rank: number, found: Pair[], mark = ""): void => {
      for (const [jid, stored] of found) {
        const name = withoutMarks(stored);
        if (jid && name && !(isPersonJid(jid) && dialledDigits(name)))
          this.#claims.push({ rank, jid, name: mark + name });
      }
    };
    claim(0, pairs("ZWAADDRESSBOOKCONTACT", "ZWHATSAPPID", "ZFULLNAME"));
    claim(0, pairs("ZWAADDRESSBOOKCONTACT", "ZLID", "ZFULLNAME"));
    claim(1, pairs("ZWACHATSESSION", "ZCONTACTJID", "ZPARTNERNAME"));
    claim(2, pairs("ZWAGROUPMEMBER", "ZMEMBERJID", "ZCONTACTNAME"));
    claim(3, pairs("ZWAPROFILEPUSHNAME", "ZJID", "ZPUSHNAME"), "~");
  }

  #link(lidJid: string, numberJid: string): void {
    if (!isPersonJid(lidJid) || !isPersonJid(numberJid)) return;
    const [lid, number] = [spellJid(lidJid), spellJid(numberJid)];
    if (lid.endsWith("@lid") && number.startsWith("+") && !this.#numbers.has(lid))
      this.#numbers.set(lid, number);
  }
}

/** Some tables have bare digits. */
const completed = (value: string | null, domain: string): string =>
  value?.includes("@") ? value : `${value?.replace(/[\s()-]/g, "")}@${domain}`;
