// The log of the Phone app, which also has FaceTime's calls and those of apps that ring as the phone does.
import { IbackupError } from "../core/errors.js";
import { addTo } from "../core/grouping.js";
import { legible, type Party } from "../people/parties.js";
import type { Reading, Tables } from "../store/reading.js";
import { appleMoment, type LoggedCall, lengthOf, unixMoment } from "./call.js";

const LOGS = {
  main: { domain: "HomeDomain", path: "Library/CallHistoryDB/CallHistory.storedata" },
  temporary: { domain: "HomeDomain", path: "Library/CallHistoryDB/CallHistoryTemp.storedata" },
  old: { domain: "WirelessDomain", path: "Library/CallHistory/call_history.db" },
};
const LAST_IOS_WITH_OLD_LOG = 7;
const TYPE = { otherApp: 0, faceTimeVideo: 8, faceTimeAudio: 16 } as const;
const VIDEO_CATEGORY = 2;
const PARTICIPANTS = "Z_2REMOTEPARTICIPANTHANDLES";

const SERVICES: readonly (readonly [RegExp, string])[] = [
  [/^com\.apple\.Telephony/i, "Phone"],
  [/^com\.apple\.FaceTime/i, "FaceTime"],
  [/^net\.whatsapp\.WhatsAppSMB/i, "WhatsApp Business"],
  [/^net\.whatsapp\./i, "WhatsApp"],
  [/^com\.microsoft\.skype\.teams/i, "Microsoft Teams"],
  [/^com\.skype\./i, "Skype"],
  [/^org\.whispersystems\.signal/i, "Signal"],
  [/^ph\.telegra\.Telegraph/i, "Telegram"],
  [/^com\.facebook\.Messenger/i, "Messenger"],
  [/^com\.viber/i, "Viber"],
];

type Row = Record<"id" | "address" | "country" | "name" | "provider", string | null> &
  Record<"date" | "duration" | "originated" | "answered" | "type" | "category", number | null>;

/** The one that the phone writes to. An old log that an update left behind has none of the calls since. */
export function hasAppleLog(reading: Reading): boolean {
  const isNewer = Number.parseInt(reading.backup.info.iosVersion ?? "", 10) > LAST_IOS_WITH_OLD_LOG;
  return Boolean(reading.find(LOGS.main) ?? (!isNewer && reading.find(LOGS.old)));
}

/** Nothing if the backup has no log that can be read. */
export async function appleCalls(reading: Reading): Promise<LoggedCall[] | undefined> {
  let calls: LoggedCall[] | undefined;
  for (const log of Object.values(LOGS)) {
    const found = await reading.database(log, readLog);
    if (!found) continue;
    const keysOf = ({ id, startedAt, parties }: LoggedCall): string[] => [
      ...(id ? [id] : []),
      ...(startedAt ? [`${startedAt} ${parties[0]?.address}`] : []),
    ];
    const known = new Set(calls?.flatMap(keysOf));
    calls = [...(calls ?? []), ...found.filter((call) => !keysOf(call).some((key) => known.has(key)))];
  }
  return calls;
}

function readLog(tables: Tables): LoggedCall[] {
  if (tables.schema.has("call")) return readOldLog(tables);
  if (!tables.schema.has("ZCALLRECORD")) throw new IbackupError("MALFORMED_DATA", "it has no table of calls");
  const participants = readParticipants(tables);
  const rows = tables.rows<Row>("ZCALLRECORD", ({ text, integer, real }) => ({
    id: text("ZUNIQUE_ID"),
    address: text("ZADDRESS"),
    country: text("ZISO_COUNTRY_CODE"),
    name: text("ZNAME"),
    provider: text("ZSERVICE_PROVIDER"),
    date: real("ZDATE"),
    duration: real("ZDURATION"),
    originated: integer("ZORIGINATED"),
    answered: integer("ZANSWERED"),
    type: integer("ZCALLTYPE"),
    category: integer("ZCALL_CATEGORY"),
  }));
  return rows.map((row) => {
    const service = serviceOf(row);
    const handles = participants.get(row.rowid) ?? [];
    const isGroup = handles.length > 1;
    const addresses = isGroup || !legible(row.address) ? handles : [legible(row.address)];
    const name = legible(row.name) || undefined;
    const isApples = service === "Phone" || service === "FaceTime";
    const durationSeconds = lengthOf(row.duration);
    return {
      id: legible(row.id) || undefined,
      startedAt: appleMoment(row.date),
      durationSeconds,
      direction: row.originated ? "outgoing" : "incoming",
      missed: !row.originated && !(row.answered ?? durationSeconds),
      video: row.type === TYPE.faceTimeVideo || (!isApples && row.category === VIDEO_CATEGORY),
      service,
      groupName: addresses.length === 0 ? name : undefined,
      parties: addresses.map(
        (address): Party => ({
          address,
          country: row.country,
          name: isGroup ? undefined : name,
          isOpaque: !isApples && !/^\+|@/.test(address),
        }),
      ),
    };
  });
}

function serviceOf({ provider, type }: Row): string {
  // An app's id has its developer's in front.
  const id = legible(provider).replace(/^[A-Z\d]{10}\./, "");
  if (id) return SERVICES.find(([pattern]) => pattern.test(id))?.[1] ?? id;
  if (type === TYPE.faceTimeVideo || type === TYPE.faceTimeAudio) return "FaceTime";
  return type === TYPE.otherApp ? "Other app" : "Phone";
}

/** The addresses in each call. The number in the second column's name differs by release. */
function readParticipants({ database, rows }: Tables): Map<number, string[]> {
  const columns = database
    .prepare<[string], string>("SELECT name FROM pragma_table_info(?)")
    .pluck()
    .all(PARTICIPANTS);
  const handleColumn = columns.find((name) => /^Z_\d+REMOTEPARTICIPANTHANDLES$/.test(name)) ?? "none";
  const handles = rows<{ typed: string | null; normalized: string | null }>("ZHANDLE", ({ text }) => ({
    typed: text("ZVALUE"),
    normalized: text("ZNORMALIZEDVALUE"),
  }));
  const addresses = new Map(
    handles.map(({ rowid, typed, normalized }) => [rowid, legible(normalized) || legible(typed)]),
  );
  const byCall = new Map<number, string[]>();
  for (const { call, handle } of rows<{ call: number; handle: number }>(PARTICIPANTS, ({ integer }) => ({
    call: integer("Z_2REMOTEPARTICIPANTCALLS"),
    handle: integer(handleColumn),
  }))) {
    const address = addresses.get(handle);
    if (address && !byCall.get(call)?.includes(address)) addTo(byCall, call, address);
  }
  return byCall;
}

function readOldLog({ rows }: Tables): LoggedCall[] {
  return rows<Pick<Row, "address" | "date" | "duration"> & { flags: number | null }>(
    "call",
    ({ text, real, integer }) => ({
      address: text("address"),
      date: real("date"),
      duration: real("duration"),
      flags: integer("flags"),
    }),
  ).map(({ address, date, duration, flags }) => {
    const isOutgoing = ((flags ?? 0) & 1) === 1;
    return {
      id: undefined,
      startedAt: unixMoment(date),
      durationSeconds: lengthOf(duration),
      direction: isOutgoing ? "outgoing" : "incoming",
      missed: !isOutgoing && lengthOf(duration) === 0,
      video: false,
      service: "Phone",
      parties: legible(address) ? [{ address: legible(address) }] : [],
    };
  });
}
