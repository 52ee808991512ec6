import { openDatabase } from "../../src/core/sqlite.js";
import { seededUuid } from "../seeded.js";
import { appleSeconds } from "./sms-builder.js";
import type { PersonalFile } from "./thread.js";
import { voicemailFiles } from "./voicemail.js";
import { serializeAsWal } from "./wal-image.js";

export const CALL_HISTORY = { domain: "HomeDomain", path: "Library/CallHistoryDB/CallHistory.storedata" };

export interface NewCall {
  at: Date;
  /** Numbers and e-mail addresses; in WhatsApp's log, its own addresses. */
  people: readonly string[];
  /** 0 if nobody answered. */
  seconds: number;
  outgoing?: boolean;
  video?: boolean;
  /** In Apple's log, the app's id. */
  provider?: string;
  /** In WhatsApp's log, the group's address. */
  group?: string;
}

const PHONE = "com.apple.Telephony";
const FACETIME = "com.apple.FaceTime";

/** The simulated phone's calls and voicemail. One WhatsApp call is in both logs. */
export function callFiles(): PersonalFile[] {
  const at = (time: string): Date => new Date(`2025-${time}Z`);
  const [mum, dad, grandma, coach] = [
    "+12025550101",
    "+12025550102",
    "+12025550103",
    "+12025550104",
  ] as const;
  const jid = (number: string): string => `${number.slice(1)}@s.whatsapp.net`;
  return [
    {
      ...CALL_HISTORY,
      data: buildCallHistory([
        { at: at("05-27T17:40"), people: ["2025550101"], seconds: 754, outgoing: true },
        { at: at("05-29T08:15"), people: [coach], seconds: 0 },
        { at: at("05-30T18:04"), people: [grandma], seconds: 0 },
        { at: at("06-01T16:00"), people: [mum, dad], seconds: 1810, video: true, provider: FACETIME },
        {
          at: at("06-03T19:30:06"),
          people: [dad],
          seconds: 312,
          provider: "57T9237FN3.net.whatsapp.WhatsApp",
        },
      ]),
    },
    {
      domain: "AppDomainGroup-group.net.whatsapp.WhatsApp.shared",
      path: "CallHistory.sqlite",
      data: buildWhatsAppCalls([
        { at: at("06-03T19:30"), people: [jid(dad)], seconds: 312 },
        { at: at("06-05T12:10"), people: [jid(mum)], seconds: 0 },
        { at: at("06-05T12:25"), people: [jid(mum)], seconds: 95, outgoing: true, video: true },
      ]),
    },
    ...voicemailFiles([
      { at: at("05-29T08:16"), sender: coach, duration: 2, heard: true },
      {
        at: at("05-30T18:05"),
        sender: grandma,
        duration: 3,
        transcript: "Hello dear, it's Grandma. Call me back.",
      },
    ]),
  ];
}

/** CallHistory.storedata as iOS 17 has it. */
export function buildCallHistory(calls: readonly NewCall[]): Buffer {
  const database = openDatabase(":memory:");
  database.exec(`
    CREATE TABLE ZCALLRECORD (
      Z_PK INTEGER PRIMARY KEY, ZANSWERED INTEGER, ZCALL_CATEGORY INTEGER, ZCALLTYPE INTEGER, ZORIGINATED INTEGER,
      ZDATE TIMESTAMP, ZDURATION FLOAT, ZADDRESS VARCHAR, ZISO_COUNTRY_CODE VARCHAR, ZNAME VARCHAR,
      ZSERVICE_PROVIDER VARCHAR, ZUNIQUE_ID VARCHAR);
    CREATE TABLE ZHANDLE (Z_PK INTEGER PRIMARY KEY, ZNORMALIZEDVALUE VARCHAR, ZVALUE VARCHAR);
    CREATE TABLE Z_2REMOTEPARTICIPANTHANDLES (Z_2REMOTEPARTICIPANTCALLS INTEGER, Z_3REMOTEPARTICIPANTHANDLES INTEGER)`);
  const addCall = database.prepare(
    "INSERT INTO ZCALLRECORD VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, 'us', NULL, ?, ?)",
  );
  const addHandle = database.prepare("INSERT INTO ZHANDLE (ZVALUE) VALUES (?)");
  const join = database.prepare("INSERT INTO Z_2REMOTEPARTICIPANTHANDLES VALUES (?, ?)");
  for (const { at, people, seconds, outgoing = false, video, provider = PHONE } of calls) {
    const type = provider === PHONE ? 1 : provider === FACETIME ? (video ? 8 : 16) : 0;
    const { lastInsertRowid: call } = addCall.run(
      ...[Number(!outgoing && seconds > 0), video ? 2 : 1, type, Number(outgoing), appleSeconds(at), seconds],
      ...[
        people.length === 1 ? people[0] : null,
        provider,
        seededUuid("call", at.getTime(), ...people).toUpperCase(),
      ],
    );
    for (const address of people) join.run(call, addHandle.run(address).lastInsertRowid);
  }
  return serializeAsWal(database);
}

/** WhatsApp's CallHistory.sqlite. */
export function buildWhatsAppCalls(calls: readonly NewCall[]): Buffer {
  const database = openDatabase(":memory:");
  database.exec(`
    CREATE TABLE ZWAAGGREGATECALLEVENT (Z_PK INTEGER PRIMARY KEY, ZINCOMING INTEGER, ZMISSED INTEGER, ZVIDEO INTEGER);
    CREATE TABLE ZWACDCALLEVENT (
      Z_PK INTEGER PRIMARY KEY, Z1CALLEVENTS INTEGER, ZOUTCOME INTEGER, ZDATE TIMESTAMP, ZDURATION FLOAT, ZGROUPJIDSTRING VARCHAR);
    CREATE TABLE ZWACDCALLEVENTPARTICIPANT (Z_PK INTEGER PRIMARY KEY, Z1PARTICIPANTS INTEGER, ZJIDSTRING VARCHAR)`);
  const addRun = database.prepare("INSERT INTO ZWAAGGREGATECALLEVENT VALUES (NULL, ?, ?, ?)");
  const addCall = database.prepare("INSERT INTO ZWACDCALLEVENT VALUES (NULL, ?, ?, ?, ?, ?)");
  const addPerson = database.prepare("INSERT INTO ZWACDCALLEVENTPARTICIPANT VALUES (NULL, ?, ?)");
  for (const { at, people, seconds, outgoing, video = false, group = null } of calls) {
    const run = addRun.run(
      Number(!outgoing),
      Number(!outgoing && seconds === 0),
      Number(video),
    ).lastInsertRowid;
    addCall.run(run, seconds > 0 ? 0 : 1, appleSeconds(at), seconds, group);
    for (const address of people) addPerson.run(run, address);
  }
  return serializeAsWal(database);
}
