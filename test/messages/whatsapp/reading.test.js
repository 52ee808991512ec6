import { cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { whatsAppFiles } from "../../../mocks/personal/whatsapp.js";
import {
  BUSINESS_DOMAIN,
  buildLids,
  OWNER_JID,
  pollOf,
  protobuf,
  quoting,
  reactions,
  WHATSAPP_DOMAIN,
} from "../../../mocks/personal/whatsapp-builder.js";
import { Fields } from "../../../src/core/protobuf.js";
import { openDatabase } from "../../../src/core/sqlite.js";
import { describeMessage } from "../../../src/messages/model/describe.js";
import { openMessages } from "../../../src/messages/open/messages.js";
import { openView } from "../../../src/messages/open/open-view.js";
import { callIn, quoteIn, Receipts } from "../../../src/messages/whatsapp/blobs.js";
import { mutated, outcome } from "../../support/mutations.js";
import { lacksSamples, samplePath } from "../../support/needs.js";
import { failure } from "../../support/pulling.js";
import { scratch } from "../../support/scratch.js";
import { COACH, contentOf, MUM, minute, opened, texts } from "../support.js";
import {
  backupOf,
  COACH_JID,
  LID,
  MUM_JID,
  photo,
  STRANGER_JID,
  TEAM_JID,
  whatsApp,
  whatsAppWith,
  withSms,
} from "./support.js";

const listOf = async (fill, files) => (await whatsAppWith(fill, files)).list();
const lines = (messages) => messages.map(describeMessage);
const hello = ({ say }) => say("Hello");

describe.skipIf(lacksSamples())("the samples", () => {
  const copy = (...path) => {
    const folder = scratch();
    cpSync(samplePath(...path), folder, { recursive: true });
    return folder;
  };

  test("an iPhone's database gives the published values", async () => {
    const folder = copy("conversations", "whatsapp-ios15");
    const messages = await opened(join(folder, "ChatStorage.sqlite"));
    expect(Object.fromEntries(messages.chats().map((chat) => [chat.name, chat.messageCount]))).toEqual({
      "This Is DFIR Two": 22,
      "Our Test Group": 3,
      "Med Report Review": 2,
      "Med Report 2": 2,
      "Working Group": 3,
    });
    expect(messages.chats().flatMap(({ participants }) => participants)).toHaveLength(1);
    expect(await messages.stats()).toMatchObject({
      messages: 32,
      sent: 11,
      reactions: 1,
      attachments: 2,
      unknownMessages: 0,
      warnings: [],
    });
    const all = await messages.list();
    const kinds = all.map(({ event, parts }) => event?.summary ?? parts[0].kind ?? parts[0].type);
    const count = (kind) => kinds.filter((each) => each.includes(kind)).length;
    expect(["text", "attachment", "location", "created", "joined", "encrypted"].map(count)).toEqual([
      15, 2, 4, 4, 2, 5,
    ]);

    const [first, liked] = ["3AD2D4F6C4FC636222C7", "3A26649A0A496377CB01"].map((id) =>
      all.find(({ guid }) => guid.includes(id)),
    );
    expect(first).toMatchObject({
      sentAt: "2023-05-02T15:56:47.222Z",
      text: "I’m here!",
      isFromMe: true,
      sender: expect.stringMatching(/^\+\d+4674$/),
      deliveredAt: "2023-05-02T15:56:49.000Z",
      readAt: "2023-05-02T15:57:14.000Z",
    });
    expect(liked).toMatchObject({
      sentAt: "2023-05-02T15:59:41.000Z",
      isFromMe: false,
      replyCount: 1,
      reactions: [{ emoji: "👍", isFromMe: true, sentAt: "2023-05-02T16:00:29.311Z" }],
    });
    expect(all.filter(({ replyTo }) => replyTo)).toMatchObject([
      {
        replyTo: liked.guid,
        attachments: [],
        quote: { text: "Makes sense with all the test data you generate." },
      },
    ]);
    expect(all.find(({ attachments }) => attachments.length > 0)).toMatchObject({
      isFromMe: true,
      parts: [{ type: "attachment" }],
      attachments: [
        {
          mimeType: "image/jpeg",
          size: 42_073,
          missing: "no-folder",
          storedPath: expect.stringMatching(
            /^Message\/Media\/\d+@s.whatsapp.net\/d\/0\/d041d159-[\w-]+\.jpg$/,
          ),
        },
      ],
    });
    expect(all.at(-2)).toMatchObject({
      sentAt: "2023-05-17T14:35:06.926Z",
      isFromMe: true,
      attachments: [],
      parts: [{ kind: "location", details: ["35.636345, -78.853874"] }],
    });
  });

  test("a backup with a reduced schema and text in BLOBs has its LID resolved", async () => {
    const messages = await opened(copy("backups", "mvt-ios14-decrypted"), { app: "whatsapp" });
    expect(messages.chats().map(({ id }) => id)).toEqual([
      "whatsapp:120000000000000001@g.us",
      "whatsapp:+14155550100",
    ]);
    expect((await messages.list()).map(({ senderName, text }) => [senderName, text])).toEqual([
      ["Alice Example", "Hi"],
      ["Me", "Check https://example.org/news"],
      ["Bob Example", "Welcome"],
    ]);
  });

  test("a mutated blob gives a value or a typed error", () => {
    const path = join(copy("conversations", "whatsapp-ios15"), "ChatStorage.sqlite");
    const database = openDatabase(path);
    const real = database
      .prepare(
        "SELECT ZMETADATA AS b FROM ZWAMEDIAITEM WHERE length(b) UNION SELECT ZRECEIPTINFO AS b FROM ZWAMESSAGEINFO WHERE length(b)",
      )
      .pluck()
      .all();
    database.close();
    const made = [
      pollOf("Q", ["A", "B"], [[LID, 0, 1]]),
      reactions([LID, "👍", minute(0)]),
      protobuf([87, protobuf([1, protobuf([3, 5])])]),
    ];
    const readers = [
      quoteIn,
      callIn,
      (bytes) => new Receipts(bytes).reactions(),
      (bytes) => new Receipts(bytes).poll(),
      (bytes) => new Receipts(bytes).times(() => false),
      (bytes) => new Fields(bytes).numbers(2),
    ];
    const seen = new Set();
    fc.assert(
      fc.property(fc.oneof(mutated(real), mutated(made)), (bytes) => {
        for (const read of readers) seen.add(typeof outcome(read, bytes));
      }),
      { numRuns: 2000 },
    );
    expect(seen).toEqual(new Set(["object", "string"]));
  });
});

test("the protobuf reader takes repeated and packed fields, and refuses what overruns", () => {
  const fields = new Fields(
    protobuf([1, 7], [1, Buffer.from([8, 0xac, 2])], [2, "old"], [2, "new"], [3, 2 ** 45]),
  );
  expect([fields.numbers(1), fields.text(2), fields.number(3), fields.has(4)]).toEqual([
    [7, 8, 300],
    "new",
    2 ** 45,
    false,
  ]);
  for (const hex of ["0a05ab", "08", "0880", "0d0000", "0b", "0affffffffffffffffff01"])
    expect(
      outcome((bytes) => new Fields(bytes), Buffer.from(hex, "hex")),
      hex,
    ).toBe("malformed");
});

describe("people", () => {
  test("a LID becomes its newest number, and one person's two chats are one", async () => {
    const messages = await whatsAppWith(
      ({ db, say }) => {
        say("By number");
        say("By LID", { chat: db.addChat(LID, "\u202A+1 202 555 0101\u202C"), from: LID });
      },
      {
        "LID.sqlite": buildLids([
          [LID, COACH],
          [LID, MUM],
        ]),
      },
    );
    expect(messages.chats()).toMatchObject([
      { id: `whatsapp:${MUM}`, name: "Mum", messageCount: 2, participants: [{ addresses: [MUM, LID] }] },
    ]);
    expect((await messages.list({ from: "Mum" })).map(({ sender }) => sender)).toEqual([MUM, MUM]);
  });

  test("a group's senders get the best name there is, and a LID's digits never pass for a number", async () => {
    const messages = await whatsAppWith(({ db, say, team, created }) => {
      created();
      db.addChat("200000000000002@lid", null, [], { ZCONTACTIDENTIFIER: COACH_JID });
      db.addChat(STRANGER_JID, "+1 (202) 555-0199");
      db.insert("ZWAPROFILEPUSHNAME", { ZJID: STRANGER_JID, ZPUSHNAME: "Keeper" });
      for (const from of ["200000000000002:7@lid", STRANGER_JID, "12025550101@lid"])
        say("Hi", { chat: team, from });
      say("@12025550101 @12025550100, not @12025550155 or a@12025550104", { chat: team, from: undefined });
    });
    const all = await messages.list();
    expect(all.slice(1).map(({ sender, senderName }) => [sender, senderName])).toEqual([
      [COACH, "Coach"],
      ["+12025550199", "~Keeper"],
      ["12025550101@lid", "12025550101@lid"],
      ["+12025550100", "Me"],
    ]);
    expect(lines(all).at(-1)).toBe("@12025550101@lid @Me, not @12025550155 or a@12025550104");
    const [{ participants, formerParticipants }] = messages.chats();
    expect([participants, formerParticipants].map((people) => people.map(({ name }) => name))).toEqual([
      ["Mum", "Coach"],
      ["~Keeper", "12025550101@lid"],
    ]);
  });

  test("profile pictures are the photos of groups and people", async () => {
    const fill = ({ db, created }) => {
      created();
      db.insert("ZWAPROFILEPICTUREITEM", { ZJID: TEAM_JID, ZPATH: "Media/Profile/team" });
      db.insert("ZWAPROFILEPICTUREITEM", { ZJID: LID, ZPATH: "Media/Profile/mum" });
    };
    const jpeg = (text) => Buffer.from(`\xff\xd8\xff\xe0${text}`, "latin1");
    const files = {
      "Media/Profile/team.thumb": jpeg("small"),
      "Media/Profile/team.jpg": jpeg("large"),
      "Media/Profile/mum.thumb": jpeg("mum"),
      "LID.sqlite": buildLids([[LID, MUM]]),
    };
    const view = await openView({ path: backupOf([withSms(), whatsApp(fill, files)]) }, { app: "all" });
    const team = view.chats().find(({ isGroup }) => isGroup);
    const found = [
      await view.photos().ofGroup(team),
      ...(await Promise.all(team.participants.map((one) => view.photos().ofPerson(one)))),
    ];
    view.close();
    expect(found.map((one) => one?.data.toString("latin1", 4))).toEqual(["large", "mum", undefined]);
  });
});

describe("content", () => {
  test("media have their kind, name, caption and bytes; a lost file leaves its preview", async () => {
    const media = (type, path, mime, more) => ({
      type,
      media: { ZMEDIALOCALPATH: path, ZVCARDSTRING: mime, ...more },
    });
    const messages = await whatsAppWith(
      ({ say }) => {
        say(
          undefined,
          photo("a", { ZTITLE: "Sunset", ZXMPPTHUMBPATH: "Media/a.thumb", ZLATITUDE: 45, ZLONGITUDE: 60 }),
        );
        say(undefined, media(3, "Media/b.opus", "audio/ogg; codecs=opus"));
        say(
          undefined,
          media(8, "Media/c.pdf", "application/pdf", { ZAUTHORNAME: "Plan.pdf", ZTITLE: "Plan" }),
        );
        say(undefined, media(15, "Media/d.", "image/webp"));
        say(undefined, media(2, null, null, { ZXMPPTHUMBPATH: "Media/a.thumb" }));
        const [ZVCARDSTRING, ZVCARDNAME] = [
          "FN:A_$!<VCard-Separator>!$_FN:B",
          "2 contacts_$!<Name-Separator>!$_A_$!<Name-Separator>!$_B",
        ];
        say(undefined, { type: 4, media: { ZVCARDSTRING, ZVCARDNAME } });
      },
      Object.fromEntries(
        ["a.jpg", "a.thumb", "b.opus", "c.pdf", "d."].map((name) => [`Message/Media/${name}`, name]),
      ),
    );
    const all = await messages.list();
    expect(lines(all)).toEqual([
      "[Photo: Photo.jpg]\nSunset",
      "[Voice message: Voice message.opus]",
      "[File: Plan.pdf]",
      "[Sticker: Sticker.webp]",
      "[Video: Video.mp4 (missing)]\n[Only this preview is left]",
      "[Contact: A.vcf]\n[Contact: B.vcf]",
    ]);
    const files = [...(await messages.attachments({ missing: false })), all[4].parts[1].image];
    expect(await Promise.all(files.map((file) => contentOf(messages, file)))).toEqual([
      "a.jpg",
      "b.opus",
      "c.pdf",
      "d.",
      "FN:A",
      "FN:B",
      "a.thumb",
    ]);
    expect(await messages.attachment(files[5].guid)).toEqual(files[5]);
  });

  test("a reply leads to its original in the same chat, and keeps its own copy when that is gone", async () => {
    const messages = await whatsAppWith(({ say, team }) => {
      say("Elsewhere", { chat: team, stanzaId: "short" });
      say("Lunch?", { stanzaId: "short" });
      say("Yes", { from: undefined, media: quoting("short", MUM_JID, "Lunch?") });
      say("What?", { from: undefined, media: quoting("gone", MUM_JID, "A <b>secret</b>") });
    });
    const [elsewhere, lunch, yes, what] = await messages.list();
    expect([elsewhere.replyCount, lunch.replyCount, yes.replyTo, yes.attachments]).toEqual([
      0,
      1,
      lunch.guid,
      [],
    ]);
    expect(what).toMatchObject({ replyTo: null, quote: { senderName: "Mum", text: "A <b>secret</b>" } });
    const [html, txt] = [scratch(), join(scratch(), "all.txt")];
    await messages.export({ format: "html", out: html, filter: { chat: "Mum" } });
    await messages.export({ format: "txt", out: txt });
    expect(readFileSync(join(html, "chats/Mum (WhatsApp)/1.html"), "utf8")).toContain(
      "Mum: A &lt;b&gt;secret&lt;/b&gt;",
    );
    expect(readFileSync(txt, "utf8")).toContain("(Reply to Mum: A <b>secret</b>)");
  });

  test("each person's last reaction and last vote stand", async () => {
    const [, liked, poll] = await listOf(({ say, team, created }) => {
      created();
      const given = [
        [MUM_JID, "❤️", minute(3)],
        [MUM_JID, "👍", minute(1)],
        [COACH_JID, "😂", minute(1)],
        [COACH_JID, "", minute(2)],
        [undefined, "🙏", minute(4)],
      ];
      say("Won!", { chat: team, receipts: reactions(...given) });
      say("When?", {
        chat: team,
        type: 46,
        receipts: pollOf(
          "When?",
          ["Mon", "Tue"],
          [
            [MUM_JID, 0],
            [MUM_JID, 1],
            [OWNER_JID, 0, 1, 9],
          ],
        ),
      });
    });
    expect(liked.reactions.map(({ actorName, emoji }) => actorName + emoji)).toEqual(["Mum❤️", "Me🙏"]);
    expect(describeMessage(poll)).toBe("[Poll: When?]\n- Mon: 1 vote (Me)\n- Tue: 2 votes (Mum, Me)");
  });

  test("events go by their code", async () => {
    const all = await listOf(({ say, team }) => {
      const event = (code, from, text) =>
        say(text, { chat: team, from, type: 6, columns: { ZGROUPEVENTTYPE: code } });
      event(2, COACH_JID, MUM_JID);
      event(50, TEAM_JID, `${MUM_JID};${COACH_JID},${OWNER_JID}`);
      event(7, COACH_JID, OWNER_JID);
      event(15, COACH_JID);
      event(3, COACH_JID);
      event(1, MUM_JID, "100% $& fun");
      event(56, TEAM_JID, '{"new_subject":"Squad"}');
      event(999, MUM_JID);
      say(undefined, { type: 10, columns: { ZGROUPEVENTTYPE: 4 } });
      say(undefined, {
        from: undefined,
        type: 59,
        media: { ZMETADATA: protobuf([87, protobuf([1, protobuf([3, 125])])]) },
      });
    });
    expect(all.map(({ event }) => `${event.kind}: ${event.summary}`)).toEqual([
      "member-added: Mum added Coach to the conversation.",
      "member-added: Mum added Coach, you to the conversation.",
      "member-removed: Me removed Coach from the conversation.",
      "member-added: Coach joined the conversation.",
      "member-left: Coach left the conversation.",
      "renamed: Mum named the conversation “100% $& fun”.",
      "renamed: The conversation was named “Squad”.",
      "unknown: The conversation changed (event 6.999).",
      "call: Mum made a video call that was missed.",
      "call: Me made a voice call of 2 min 5 s.",
    ]);
  });

  test("deletions, links and unknown types show, and status updates and channels do not", async () => {
    const messages = await whatsAppWith(({ db, say }) => {
      say(COACH_JID, { type: 14 });
      say("See example.com", { type: 7, columns: { Z_PK: 50, ZFLAGS: 0x180, ZSTARRED: 1 } });
      db.insert("ZWAMESSAGEDATAITEM", { ZMESSAGE: 50, ZMATCHEDTEXT: "example.com", ZTITLE: "Example" });
      say("Some words", { type: 777 });
      say(undefined, { type: 38 });
      say(undefined, { type: 66 });
      for (const jid of ["status@broadcast", "1@status", "2@newsletter"])
        say("Feed", { chat: db.addChat(jid), from: jid });
    });
    const all = await messages.list();
    expect(lines(all)).toEqual([
      "[Unsent]",
      "See example.com\n[Example] https://example.com",
      "[Message of an unknown type (777)]\nSome words",
      "[Photo to view once]",
    ]);
    expect(all[1].flags).toEqual(["forwarded", "starred"]);
    expect(await messages.stats()).toMatchObject({ chats: 1, unsent: 1, unknownMessages: 1 });
  });

  test("a doubled row counts once, a broadcast is in each chat, and a mere namesake is kept", async () => {
    const messages = await whatsAppWith(({ db, say }) => {
      const same = { at: 0, stanzaId: "X", from: undefined };
      say("To all", same);
      say("To all", same);
      say("To all", { ...same, chat: db.addChat(COACH_JID) });
      say("Another", same);
    });
    expect(texts(await messages.list())).toEqual(["To all", "Another"]);
    expect(texts(await messages.list({ chat: "Coach" }))).toEqual(["To all"]);
    expect(texts(await messages.list({ chat: ["Coach", "Mum"] }))).toEqual(["To all", "Another"]);
  });

  test("messages of one moment keep the phone's order across pages, either way", async () => {
    const numbers = Array.from({ length: 600 }, (_, i) => `${i}`);
    const messages = await whatsAppWith(({ say }) => {
      for (const n of numbers.toReversed()) say(n, { at: 0, stanzaId: n, columns: { ZSORT: Number(n) } });
    });
    expect(texts(await messages.list())).toEqual(numbers);
    expect(texts(await messages.list({ chat: "Mum", newestFirst: true }))).toEqual(numbers.toReversed());
    expect(await messages.list({ until: minute(0) })).toEqual([]);
  });
});

describe("bad input", () => {
  test("a bad blob, an odd value or a lost session costs only itself", async () => {
    const bad = Buffer.from("0a7f", "hex");
    const messages = await whatsAppWith(
      ({ say }) => {
        say("No date", { columns: { ZMESSAGEDATE: 63_113_904_000, ZSORT: "x" } });
        say("Bad blobs", { media: { ZMETADATA: bad }, receipts: bad });
        say("Bad reaction", { receipts: protobuf([7, bad]) });
        say(undefined, { columns: { ZTEXT: Buffer.from("In a BLOB"), ZSTANZAID: null, ZMEDIAITEM: 99 } });
        say("Orphan", { columns: { ZCHATSESSION: null } });
        say("Stray", { columns: { ZCHATSESSION: 99, ZFROMJID: STRANGER_JID } });
      },
      { "LID.sqlite": "not a database" },
    );
    expect(
      (await messages.list()).map(({ text, flags, chatId }) => [text, ...flags, chatId.slice(9)]),
    ).toEqual([
      ["No date", MUM],
      ["Bad blobs", "damaged", MUM],
      ["Bad reaction", "damaged", MUM],
      ["In a BLOB", MUM],
      ["Orphan", "orphaned", MUM],
      ["Stray", "orphaned", "unfiled"],
    ]);
    expect(new Set(messages.warnings().map(({ kind }) => kind))).toEqual(
      new Set(["damaged-contacts", "damaged-message"]),
    );
  });

  test("a damaged page costs the rows on it, and is reported", async () => {
    const [file] = whatsApp(({ say }) => {
      for (let i = 0; i < 300; i++) say(`Message ${i} ${"x".repeat(200)}`);
    });
    const at = file.content.indexOf("Message 150 ");
    file.content.fill(0xff, at - (at % 4096), at - (at % 4096) + 4096);
    const messages = await opened(backupOf([file]), { app: "whatsapp" });
    const { length } = await messages.list();
    expect([length > 270, length < 300]).toEqual([true, true]);
    expect(messages.warnings()).toMatchObject([{ kind: "damaged-database" }]);
  });

  test("a mutated database is read, or refused as damaged", async () => {
    const { data } = whatsAppFiles(0)[0];
    const used = [...data.keys()].filter((at) => at >= 100 && data[at] !== 0);
    const path = join(scratch(), "ChatStorage.sqlite");
    const seen = new Set();
    const changes = fc.array(fc.tuple(fc.constantFrom(...used), fc.nat(255)), {
      minLength: 1,
      maxLength: 12,
    });
    await fc.assert(
      fc.asyncProperty(changes, async (list) => {
        const bytes = Buffer.from(data);
        for (const [at, value] of list) bytes[at] = value;
        writeFileSync(path, bytes);
        const read = async (messages) => messages.tree().finally(() => messages.close());
        const result = await openMessages(path)
          .then(read)
          .then(
            () => "read",
            (error) => error.code,
          );
        expect(["read", "MALFORMED_DATA"]).toContain(result);
        seen.add(result);
      }),
      { numRuns: 40 },
    );
    expect(seen).toContain("read");
  });

  test("a bare database finds its media beside it, and no stored path leads elsewhere", async () => {
    const folder = scratch();
    const [{ content }] = whatsApp(({ say }) => {
      for (const name of ["in", "../../out", "..\\..\\out", "a\0b"]) say(undefined, photo(name));
    });
    mkdirSync(join(folder, "Message/Media"), { recursive: true });
    for (const [path, data] of [
      ["ChatStorage.sqlite", content],
      ["Message/Media/in.jpg", "in"],
      ["out.jpg", "out"],
    ])
      writeFileSync(join(folder, path), data);
    expect((await (await opened(folder)).attachments()).map(({ missing }) => missing)).toEqual([
      null,
      ...Array(3).fill("not-on-phone"),
    ]);
    await expect(openMessages(folder, { app: "messages" })).rejects.toEqual(
      failure("NOT_FOUND", /is WhatsApp's/),
    );
  });
});

describe("choosing the app", () => {
  test("the default is Messages alone, and all keeps one person's chats apart", async () => {
    const backup = backupOf([withSms(), whatsApp(hello), whatsApp(hello, {}, BUSINESS_DOMAIN)]);
    const services = async (app, query) =>
      (await (await opened(backup, { app })).list(query)).map(({ service }) => service);
    expect(await services(undefined)).toEqual(["iMessage"]);
    expect(await services("whatsapp")).toEqual(["WhatsApp", "WhatsApp Business"]);
    expect(await services("all", { chat: "Mum", from: "Mum" })).toEqual([
      "iMessage",
      "WhatsApp",
      "WhatsApp Business",
    ]);
    expect(await services("all", { chat: `whatsapp:${MUM}` })).toEqual(["WhatsApp"]);
    expect((await opened(backup, { app: "all" })).chats()).toHaveLength(3);
    await expect(openMessages(backup, { app: "signal" })).rejects.toEqual(
      failure("INVALID_ARGUMENT", /signal/),
    );
  });

  test("a backup with only WhatsApp's database is read, also encrypted, and the default says how", async () => {
    const [password, backup] = [
      "secret",
      backupOf(whatsApp(hello, {}, BUSINESS_DOMAIN), { password: "secret" }),
    ];
    for (const app of ["whatsapp", "all"]) {
      const messages = await opened(backup, { app, password });
      expect([texts(await messages.list()), messages.warnings()]).toEqual([["Hello"], []]);
    }
    await expect(openMessages(backup, { password })).rejects.toMatchObject({
      code: "NOT_FOUND",
      hint: expect.stringContaining("--app whatsapp"),
    });
  });

  test("where WhatsApp has kept its chats out of the backup, its setting is named", async () => {
    const setting = expect.stringContaining("End-to-end Encrypted Backup");
    const withheld = backupOf([
      withSms(),
      { domain: WHATSAPP_DOMAIN, path: "consumer_version", content: "1" },
    ]);
    await expect(openMessages(withheld, { app: "whatsapp" })).rejects.toMatchObject({
      code: "NOT_FOUND",
      hint: setting,
    });
    expect((await opened(withheld, { app: "all" })).warnings()).toMatchObject([
      { kind: "missing-app", reason: setting },
    ]);
    expect((await opened(withheld)).warnings()).toEqual([]);
    const without = await openMessages(backupOf(withSms()), { app: "whatsapp" }).catch((error) => error);
    expect([without.code, without.hint]).toEqual(["NOT_FOUND", expect.not.stringContaining("End-to-end")]);
  });
});

test("a photo sent in HD is one message, with the best file that is there", async () => {
  const ties = openDatabase(":memory:");
  ties.exec(`CREATE TABLE message_parent_association (stanza_id, parent_stanza_id, type);
    INSERT INTO message_parent_association VALUES ('a-hd', 'a', 10), ('b-hd', 'b', 10), ('c-hd', 'gone', 10), ('d', 'a', 1)`);
  const files = ["a", "a-hd", "b", "c-hd", "d"].map((name) => [`Message/Media/${name}.jpg`, name]);
  const messages = await whatsAppWith(
    ({ say }) => {
      for (const name of ["a", "a-hd", "b", "b-hd", "c-hd", "d"])
        say(undefined, { stanzaId: name, ...photo(name) });
    },
    { ...Object.fromEntries(files), "ExtChatDB/ExtChatDatabase.sqlite": ties.serialize() },
  );
  ties.close();
  const contents = await Promise.all((await messages.attachments()).map((file) => contentOf(messages, file)));
  expect([contents, messages.chats()[0].messageCount]).toEqual([["a-hd", "b", "c-hd", "d"], 4]);
});
