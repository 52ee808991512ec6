import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { listCalls } from "../../dist/src/index.js";
import { buildAddressBook } from "../../mocks/personal/address-book.js";
import { buildCallHistory, buildWhatsAppCalls, CALL_HISTORY } from "../../mocks/personal/calls.js";
import { folderOf, inHome, messagesOf, withSql } from "../people/support.js";
import { flipBit, noise, PASSWORD, payloadPath } from "../support/backup-fixture.js";
import { lacksSamples, samplePath } from "../support/needs.js";

const [MUM, DAD] = ["+12025550101", "+12025550102"];
const [MUM_JID, DAD_JID] = ["12025550101@s.whatsapp.net", "12025550102@s.whatsapp.net"];
const START = Date.UTC(2025, 2, 1, 12);
const second = (n) => new Date(START + n * 1000);
const stored = (n) => (START - Date.UTC(2001, 0, 1)) / 1000 + n;

const log = (content) => ({ ...CALL_HISTORY, content });
const inWhatsApp = (path, content, app = "WhatsApp") => ({
  domain: `AppDomainGroup-group.net.whatsapp.${app}.shared`,
  path,
  content,
});
const book = (content = buildAddressBook([{ name: "Mum", addresses: ["(202) 555-0101"] }])) =>
  inHome("AddressBook/AddressBook.sqlitedb", content);
const listed = (files, options) => listCalls(folderOf(files, options), options);
const oldestFirst = async (files) => (await listed(files)).calls.reverse();

describe.skipIf(lacksSamples())("the samples", () => {
  const schema = (name) =>
    readFileSync(samplePath("conversations/schema", name), "utf8").replace(
      /^CREATE TABLE sqlite_sequence.*/m,
      "",
    );

  it("give their calls", async () => {
    const calls = await oldestFirst([
      log(readFileSync(samplePath("conversations/calls-synthetic/CallHistory.storedata"))),
    ]);
    const answered = { direction: "incoming", missed: false, durationSeconds: 0 };
    expect(calls[0]).toEqual({
      id: "fixture-uid-1",
      startedAt: "2023-03-08T20:26:40.500Z",
      durationSeconds: 65.5,
      direction: "outgoing",
      missed: false,
      video: false,
      service: "Phone",
      addresses: ["+15550100"],
      name: "Alex Fixture",
    });
    expect(calls.slice(1)).toMatchObject([
      { direction: "incoming", missed: true, addresses: ["+15550142"], name: null },
      {
        direction: "outgoing",
        service: "FaceTime",
        video: true,
        durationSeconds: 120,
        addresses: ["+15550300", "+15550301"],
      },
      { ...answered, addresses: ["+15550166"] },
      { ...answered, addresses: ["+15550199"] },
    ]);
    expect(new Set(calls.map(({ id }) => id)).size).toBe(5);
  });

  const row = `INSERT INTO ZCALLRECORD (ZDATE, ZDURATION, ZADDRESS, ZORIGINATED, ZANSWERED, ZCALLTYPE)
    VALUES (${stored(0)}, 9, CAST('2025550101' AS BLOB), 1, 0, 1)`;
  it.each([
    ["calls-ios17.sql", row, CALL_HISTORY],
    ["calls-ios9.sql", row, CALL_HISTORY],
    [
      "calls-ios6.sql",
      `INSERT INTO call (address, date, duration, flags) VALUES ('2025550101', ${START / 1000}, 9, 5)`,
      { domain: "WirelessDomain", path: "Library/CallHistory/call_history.db" },
    ],
  ])("in the schema %s give a call", async (name, insert, place) => {
    const tables = schema(name)
      .match(/CREATE TABLE[^;]+;/g)
      .join("");
    expect(await oldestFirst([{ ...place, content: withSql(tables + insert) }, book()])).toMatchObject([
      {
        startedAt: second(0).toISOString(),
        durationSeconds: 9,
        direction: "outgoing",
        missed: false,
        service: "Phone",
        name: "Mum",
      },
    ]);
  });

  it("of WhatsApp's chats have no call", async () => {
    const chats = readFileSync(samplePath("conversations/whatsapp-ios15/ChatStorage.sqlite"));
    expect(await listed([inWhatsApp("ChatStorage.sqlite", chats)])).toMatchObject({
      calls: [],
      problems: [],
    });
  });
});

describe("Apple's calls", () => {
  const history = [
    { at: second(0), people: ["2025550101"], seconds: 0, outgoing: true },
    { at: second(100), people: [MUM, DAD], seconds: 60, provider: "com.apple.FaceTime" },
  ];

  it("have names, whole numbers and the newest first, and an unanswered outgoing one is not missed", async () => {
    expect(await listed([log(buildCallHistory(history)), book()], { password: PASSWORD })).toMatchObject({
      calls: [
        { service: "FaceTime", video: false, addresses: [MUM, DAD], name: `Mum, ${DAD}` },
        { service: "Phone", missed: false, addresses: [MUM], name: "Mum" },
      ],
      problems: [],
      warnings: [],
    });
  });

  it("include those of the second log, each once", async () => {
    const later = buildCallHistory([{ at: second(200), people: [DAD], seconds: 5 }, history[1]]);
    const calls = await oldestFirst([
      log(buildCallHistory(history)),
      inHome("CallHistoryDB/CallHistoryTemp.storedata", later),
    ]);
    expect(calls.map(({ durationSeconds }) => durationSeconds)).toEqual([0, 60, 5]);
  });

  it("name other apps, and take neither binary data nor a user's id for a number", async () => {
    const rows = `INSERT INTO ZCALLRECORD (ZDATE, ZADDRESS, ZNAME, ZSERVICE_PROVIDER, ZISO_COUNTRY_CODE) VALUES
      (1, X'0801FF1B', X'0801FF', 'UBF8T346G9.com.microsoft.skype.teams', 'us'), (2, '2025550101', 'Bo', 'ABCDE12345.com.example.talk', 'us')`;
    expect(await oldestFirst([log(withSql(rows, buildCallHistory([]))), book()])).toMatchObject([
      { service: "Microsoft Teams", addresses: [], name: null },
      { service: "com.example.talk", addresses: ["2025550101"], name: "Bo" },
    ]);
  });

  it("keep a row of nonsense, under an id of its own", async () => {
    const rows =
      "INSERT INTO ZCALLRECORD (ZDATE, ZDURATION) VALUES (NULL, NULL), ('x', X'00'), (9e999, -4), (63113904000, 9e999)";
    const calls = await oldestFirst([log(withSql(rows, buildCallHistory([])))]);
    expect(calls).toMatchObject(Array(4).fill({ startedAt: null, durationSeconds: 0, addresses: [] }));
    expect(new Set(calls.map(({ id }) => id)).size).toBe(4);
  });

  it("are listed without names if the address book is damaged", async () => {
    const { calls, problems } = await listed([log(buildCallHistory(history)), book(noise(4096))]);
    expect(calls.map(({ name }) => name)).toEqual([null, null]);
    expect(messagesOf(problems)).toEqual([expect.stringContaining("AddressBook.sqlitedb cannot be read")]);
  });

  it("come with a problem if a digit has changed since the phone sent them", async () => {
    const content = buildCallHistory(history);
    const folder = folderOf([{ ...log(content), digest: true }]);
    flipBit(payloadPath(folder, CALL_HISTORY.domain, CALL_HISTORY.path), content.indexOf("2025550101"));
    expect((await listCalls(folder)).problems).toMatchObject([{ kind: "digest-mismatch" }]);
  });

  it("are said to be absent though an old phone's log or the second log is there", async () => {
    const old = {
      domain: "WirelessDomain",
      path: "Library/CallHistory/call_history.db",
      content: withSql(`CREATE TABLE call (address, date); INSERT INTO call VALUES ('${MUM}', 1400000000)`),
    };
    for (const file of [
      old,
      inHome("CallHistoryDB/CallHistoryTemp.storedata", buildCallHistory([history[0]])),
    ])
      expect(await listed([file])).toMatchObject({
        calls: [{ addresses: [MUM] }],
        warnings: [{ kind: "absent", message: expect.stringContaining("encrypted backup") }],
      });
  });

  it("come with a problem if the address book of another backup has changed", async () => {
    const { domain, path, content } = book();
    const contacts = folderOf([{ ...book(), digest: true }]);
    flipBit(payloadPath(contacts, domain, path), content.indexOf("Mum"));
    const { problems } = await listed([log(buildCallHistory(history))], { contacts });
    expect(problems).toMatchObject([{ kind: "digest-mismatch", message: expect.stringContaining(contacts) }]);
  });

  it("are said to need encryption only of a backup that is not encrypted", async () => {
    await expect(listed([])).rejects.toMatchObject({
      code: "NOT_FOUND",
      message: expect.stringContaining("only into an encrypted backup"),
    });
    await expect(listed([], { password: PASSWORD })).rejects.toThrow("has no history");
    await expect(listed([log(noise(4096))])).rejects.toMatchObject({ code: "BACKUP_DAMAGED" });
  });
});

describe("WhatsApp's calls", () => {
  /** Each message is [chat, second, isFromMe, type, event, metadata]. Chat 1 is Mum's by her LID, and 2 a group. */
  const chats = (...messages) =>
    inWhatsApp(
      "ChatStorage.sqlite",
      withSql(`
        CREATE TABLE ZWACHATSESSION (Z_PK INTEGER PRIMARY KEY, ZCONTACTJID, ZCONTACTIDENTIFIER, ZPARTNERNAME);
        INSERT INTO ZWACHATSESSION VALUES (1, '777@lid', '${MUM_JID}', 'Mama'), (2, '1@g.us', NULL, 'Family');
        CREATE TABLE ZWAMEDIAITEM (Z_PK INTEGER PRIMARY KEY, ZMETADATA);
        CREATE TABLE ZWAMESSAGE (Z_PK INTEGER PRIMARY KEY, ZCHATSESSION, ZMESSAGEDATE, ZISFROMME, ZMESSAGETYPE, ZGROUPEVENTTYPE, ZMEDIAITEM);
        ${messages
          .map(
            (
              [chat, at, mine, type, event, metadata = ""],
              i,
            ) => `INSERT INTO ZWAMEDIAITEM VALUES (${i}, X'${metadata}');
              INSERT INTO ZWAMESSAGE VALUES (${i + 1}, ${chat}, ${stored(at)}, ${mine}, ${type}, ${event}, ${i});`,
          )
          .join("")}`),
    );
  const details = (video, outcome, seconds) =>
    Buffer.from([0xba, 5, 8, 10, 6, 8, video, 16, outcome, 24, seconds]).toString("hex");
  const history = (calls, app) => inWhatsApp("CallHistory.sqlite", buildWhatsAppCalls(calls), app);

  it("are listed from their log alone, with the reason why Apple's are absent", async () => {
    const { calls, warnings } = await listed([
      history([{ at: second(0), people: [MUM_JID], seconds: 0, video: true }], "WhatsAppSMB"),
    ]);
    expect(calls).toMatchObject([
      { service: "WhatsApp Business", missed: true, video: true, addresses: [MUM], name: null },
    ]);
    expect(warnings).toMatchObject([
      { kind: "absent", message: expect.stringContaining("encrypted backup") },
    ]);
  });

  it("are said to be kept out by WhatsApp's own encryption, if its folder has no database", async () => {
    const { warnings } = await listed([log(buildCallHistory([])), inWhatsApp("Library/settings.plist", "x")]);
    expect(messagesOf(warnings)).toEqual([expect.stringContaining("End-to-end Encrypted Backup")]);
  });

  it("have the names of chats and groups, and a number for a LID where one is known", async () => {
    const calls = [
      { at: second(0), people: ["777@lid"], seconds: 5 },
      { at: second(100), people: ["888@lid"], seconds: 5 },
      { at: second(200), people: [MUM_JID, DAD_JID], seconds: 5, group: "1@g.us" },
    ];
    expect(await oldestFirst([history(calls), chats()])).toMatchObject([
      { addresses: [MUM], name: "Mama" },
      { addresses: ["888@lid"], name: null },
      { addresses: [MUM, DAD], name: "Family" },
    ]);
  });

  it("come with a problem if the number of a LID has changed", async () => {
    const lids = withSql(
      `CREATE TABLE ZWAZACCOUNT (ZIDENTIFIER, ZPHONENUMBER); INSERT INTO ZWAZACCOUNT VALUES ('777', '${MUM}')`,
    );
    const file = { ...inWhatsApp("LID.sqlite", lids), digest: true };
    const folder = folderOf([history([{ at: second(0), people: ["777@lid"], seconds: 5 }]), file]);
    flipBit(payloadPath(folder, file.domain, file.path), lids.indexOf(MUM) + 5);
    expect((await listCalls(folder)).problems).toMatchObject([{ kind: "digest-mismatch" }]);
  });

  it.each([
    [
      "runs",
      "UPDATE ZWACDCALLEVENTPARTICIPANT SET Z1PARTICIPANTS = 2 WHERE Z_PK = 3; DELETE FROM ZWACDCALLEVENTPARTICIPANT WHERE Z_PK = 2",
    ],
    ["single calls", ""],
  ])("have the right people where those belong to %s", async (_, sql) => {
    const calls = [MUM_JID, MUM_JID, DAD_JID].map((jid, i) => ({
      at: second(i * 100),
      people: [jid],
      seconds: 5,
    }));
    const twoRuns = `UPDATE ZWACDCALLEVENT SET Z1CALLEVENTS = max(1, Z_PK - 1); DELETE FROM ZWAAGGREGATECALLEVENT WHERE Z_PK = 3; ${sql}`;
    const found = await oldestFirst([
      inWhatsApp("CallHistory.sqlite", withSql(twoRuns, buildWhatsAppCalls(calls))),
    ]);
    expect(found.map(({ addresses }) => addresses)).toEqual([[MUM], [MUM], [DAD]]);
  });

  it("come from the chats too, where a bad blob costs only its details", async () => {
    const messages = [
      [1, 0, 1, 59, 0, details(1, 0, 42)],
      [2, 100, 0, 59, 2, details(0, 1, 0)],
      [1, 200, 0, 10, 4],
      [1, 300, 0, 59, 0, "ba05ff"],
      [1, 400, 0, 0, 4],
    ];
    const { calls, problems } = await listed([chats(...messages), book()]);
    expect(calls.reverse()).toMatchObject([
      { direction: "outgoing", video: true, durationSeconds: 42, name: "Mum" },
      { missed: true, video: false, name: "Family" },
      { missed: true, video: true, addresses: [MUM] },
      { startedAt: second(300).toISOString(), durationSeconds: 0 },
    ]);
    expect(messagesOf(problems)).toEqual([expect.stringContaining("the call in message 4")]);
  });

  it("count once though three logs have them, while a second try and another person's call stay", async () => {
    const provider = "57T9237FN3.net.whatsapp.WhatsApp";
    const calls = await oldestFirst([
      history([
        { at: second(0), people: ["777@lid"], seconds: 0 },
        { at: second(40), people: ["777@lid"], seconds: 100 },
      ]),
      chats([1, 1, 0, 10, 1], [1, 141, 0, 59, 0, details(0, 0, 100)]),
      log(
        buildCallHistory([
          { at: second(2), people: [MUM], seconds: 0, provider },
          { at: second(20), people: [MUM], seconds: 0, provider },
          { at: second(41), people: [DAD], seconds: 7, provider },
          { at: second(42), people: [MUM], seconds: 8 },
          { at: second(48), people: [MUM], seconds: 100, provider },
        ]),
      ),
    ]);
    expect(calls.map(({ startedAt }) => (Date.parse(startedAt) - START) / 1000)).toEqual([0, 20, 40, 41, 42]);
  });
});
