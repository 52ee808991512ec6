import { IbackupError } from "../core/errors.js";
import { addTo } from "../core/grouping.js";
import { Fields } from "../core/protobuf.js";
import { legible, type Party } from "../people/parties.js";
import {
  adviceIfWithheld,
  isPersonJid,
  WHATSAPP_ACCOUNTS,
  WHATSAPP_FILES,
  WhatsAppNames,
  withheldFrom,
} from "../people/whatsapp.js";
import type { Reading, Tables } from "../store/reading.js";
import { appleMoment, type LoggedCall, lengthOf } from "./call.js";

const UNANSWERED_OUTCOMES = [1, 4];
const MESSAGE_TYPE = { notice: 10, call: 59 } as const;
const MISSED_VOICE_NOTICES = [1, 21, 45];
const MISSED_VIDEO_NOTICES = [4, 22, 46];

interface Account {
  service: string;
  names: WhatsAppNames;
}

/** For each account its log, and the calls that its chats show. A call can be in both. */
export async function whatsAppCalls(reading: Reading): Promise<LoggedCall[][]> {
  const logs: (LoggedCall[] | undefined)[] = [];
  for (const { service, domain } of WHATSAPP_ACCOUNTS) {
    const names = await WhatsAppNames.read(
      async (path) => {
        const entry = reading.find({ domain, path });
        // The chats are checked below, with their calls.
        if (path !== WHATSAPP_FILES.chats) await reading.check({ domain, path });
        return entry && reading.backup.reader.openDatabase(entry);
      },
      (path, error) => reading.damaged({ domain, path }, error),
    );
    const account = { service, names };
    logs.push(
      await reading.database({ domain, path: WHATSAPP_FILES.calls }, (tables) => readLog(tables, account)),
      await reading.database({ domain, path: WHATSAPP_FILES.chats }, (tables) => readChats(tables, account)),
    );
  }
  return logs.filter((log) => log !== undefined);
}

/** For each account that the phone has and of which the backup has no calls, why that is. */
export function whyNoWhatsAppLog(reading: Reading): string[] {
  const apps = WHATSAPP_ACCOUNTS.map(({ service, domain }) => ({ service, database: { domain } }));
  return withheldFrom(reading.backup, apps, ({ database: { domain } }) =>
    [WHATSAPP_FILES.calls, WHATSAPP_FILES.chats].some((path) => reading.find({ domain, path })),
  ).map(
    ({ service }) =>
      `The backup has the folder of ${service}, but not its calls. ${adviceIfWithheld(service)}`,
  );
}

/** A run of like calls is one "aggregate", which has their direction. */
function readLog({ schema, rows }: Tables, account: Account): LoggedCall[] {
  if (!schema.has("ZWACDCALLEVENT")) throw new IbackupError("MALFORMED_DATA", "it has no table of calls");
  const runs = rows<Record<"incoming" | "missed" | "video", number | null>>(
    "ZWAAGGREGATECALLEVENT",
    ({ integer }) => ({
      incoming: integer("ZINCOMING"),
      missed: integer("ZMISSED"),
      video: integer("ZVIDEO"),
    }),
  );
  const runById = new Map(runs.map((run) => [run.rowid, run]));
  const people = new Map<number, (string | null)[]>();
  for (const { run, jid } of rows<{ run: number; jid: string | null }>(
    "ZWACDCALLEVENTPARTICIPANT",
    ({ integer, text }) => ({
      run: integer("Z1PARTICIPANTS"),
      jid: text("ZJIDSTRING"),
    }),
  ))
    addTo(people, run, jid);
  type Row = Record<"id" | "group", string | null> &
    Record<"date" | "duration" | "outcome", number | null> & { run: number };
  const events = rows<Row>("ZWACDCALLEVENT", ({ integer, real, text }) => ({
    id: text("ZCALLIDSTRING"),
    group: text("ZGROUPJIDSTRING"),
    date: real("ZDATE"),
    duration: real("ZDURATION"),
    outcome: integer("ZOUTCOME"),
    run: integer("Z1CALLEVENTS"),
  }));
  // Readers differ on whether the people belong to a run or to one call, so the keys that fit better decide.
  const misfits = (owners: readonly { rowid: number }[]): number =>
    people.size + owners.length - 2 * owners.filter(({ rowid }) => people.has(rowid)).length;
  const owner = misfits(events) < misfits(runs) ? "rowid" : "run";
  return events.map((row) => {
    const { incoming = 1, missed, video } = runById.get(row.run) ?? {};
    const durationSeconds = lengthOf(row.duration);
    const isUnanswered = Boolean(missed) || UNANSWERED_OUTCOMES.includes(row.outcome ?? 0);
    return {
      id: legible(row.id) ? `whatsapp:${legible(row.id)}` : undefined,
      startedAt: appleMoment(row.date),
      durationSeconds,
      direction: incoming ? "incoming" : "outgoing",
      missed: Boolean(incoming) && isUnanswered && durationSeconds === 0,
      video: Boolean(video),
      ...whoIn(account, people.get(row[owner]) ?? [], legible(row.group)),
    };
  });
}

function readChats({ schema, rows, complain }: Tables, account: Account): LoggedCall[] {
  if (!schema.has("ZWAMESSAGE")) throw new IbackupError("MALFORMED_DATA", "it has no table of messages");
  const message = schema.columns("ZWAMESSAGE", "t");
  const linked = (link: string, table: string, column: string, type: "text" | "blob"): string =>
    schema.has(table, column)
      ? `(SELECT ${schema.columns(table, "l")[type](column)} FROM ${table} l WHERE l.rowid = ${message.integer(link)})`
      : "NULL";
  const [type, event] = [message.raw("ZMESSAGETYPE"), message.raw("ZGROUPEVENTTYPE")];
  type Row = Record<"chat" | "member", string | null> &
    Record<"date" | "isFromMe", number | null> & { type: number; event: number; metadata: Buffer | null };
  return rows<Row>(
    "ZWAMESSAGE",
    ({ integer, real }) => ({
      type,
      event,
      date: real("ZMESSAGEDATE"),
      isFromMe: integer("ZISFROMME"),
      chat: linked("ZCHATSESSION", "ZWACHATSESSION", "ZCONTACTJID", "text"),
      member: linked("ZGROUPMEMBER", "ZWAGROUPMEMBER", "ZMEMBERJID", "text"),
      metadata: linked("ZMEDIAITEM", "ZWAMEDIAITEM", "ZMETADATA", "blob"),
    }),
    `${type} = ${MESSAGE_TYPE.call} OR ${type} = ${MESSAGE_TYPE.notice}
      AND ${event} IN (${[...MISSED_VOICE_NOTICES, ...MISSED_VIDEO_NOTICES]})`,
  ).map((row) => {
    const isNotice = row.type === MESSAGE_TYPE.notice;
    const details = isNotice
      ? { seconds: 0, video: MISSED_VIDEO_NOTICES.includes(row.event), isMissed: true }
      : detailsIn(row.metadata);
    if (!details) complain(`the length and kind of the call in message ${row.rowid} are lost`);
    const isOutgoing = !isNotice && Boolean(row.isFromMe);
    const chat = legible(row.chat);
    return {
      id: undefined,
      startedAt: appleMoment(row.date),
      durationSeconds: lengthOf(details?.seconds ?? 0),
      direction: isOutgoing ? "outgoing" : "incoming",
      missed: !isOutgoing && details?.isMissed === true,
      video: details?.video === true,
      ...(isPersonJid(chat)
        ? whoIn(account, [chat], "")
        : whoIn(account, isOutgoing ? [] : [row.member], chat)),
    };
  });
}

/** Nothing if the blob is damaged. */
function detailsIn(
  metadata: Buffer | null,
): { seconds: number; video: boolean; isMissed: boolean } | undefined {
  try {
    const call = new Fields(metadata ?? Buffer.alloc(0)).nested(87).nested(1);
    return { seconds: call.number(3), video: call.number(1) === 1, isMissed: call.number(2) === 1 };
  } catch {
    return undefined;
  }
}

function whoIn(
  { service, names }: Account,
  jids: readonly (string | null)[],
  group: string,
): Pick<LoggedCall, "service" | "parties" | "groupName"> {
  const parties = jids
    .map(legible)
    .filter(Boolean)
    .map((jid): Party => ({ address: names.addressOf(jid), name: names.nameOf(jid) }));
  return { service, parties, groupName: group ? names.nameOf(group) : undefined };
}
