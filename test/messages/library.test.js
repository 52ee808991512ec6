import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { openBackup } from "../../src/backup/backup.js";
import { openDatabase } from "../../src/core/sqlite.js";
import { openMessages } from "../../src/messages/open/messages.js";
import { hashTree, KINDS, PASSWORD, writeBackup } from "../support/backup-fixture.js";
import { scratch } from "../support/scratch.js";
import {
  backupWith,
  COACH,
  MUM,
  messagesWith,
  minute,
  opened,
  phoneFiles,
  smsDatabase,
  texts,
} from "./support.js";

const code = (value) => expect.objectContaining({ code: value });
const media = {
  "Attachments/a/IMG_1.HEIC": "photo",
  "Attachments/a/IMG_1.MOV": "motion",
  "Attachments/b/Plan.PDF": "a longer file",
};

function family({ db, say, coach, chats }) {
  const attach = (guid, path) => db.addAttachment({ guid, filename: `~/Library/SMS/${path}` });
  say("Late on the first", { at: "2025-03-01T23:30:00Z", guid: "FIRST" });
  say("Photo and plan", {
    at: "2025-03-02T10:00:00Z",
    attachments: [attach("photo", "Attachments/a/IMG_1.HEIC"), attach("plan", "Attachments/b/Plan.PDF")],
  });
  say("Training", {
    at: "2025-03-03T10:00:00Z",
    chat: chats.team,
    from: coach,
    attachments: [attach("lost", "Attachments/c/clip.mov")],
  });
  say("Thanks", { at: "2025-03-04T10:00:00Z", chat: chats.coach, from: undefined });
}

function fileWith(content, name = "sms.db") {
  const path = join(scratch(), name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
  return path;
}

test.each(KINDS)(
  "$kind gives its messages and files, and is left as it was",
  async ({ password, format }) => {
    const folder = backupWith(family, { media, password, format });
    const before = hashTree(dirname(folder));
    const messages = await opened(folder, { password });
    expect(await messages.search("PLAN photo")).toMatchObject([{ senderName: "Mum" }]);
    const photo = await messages.attachment("photo");
    expect(`${await messages.createReadStream(photo.liveVideo).toArray()}`).toBe("motion");
    messages.close();
    expect(hashTree(dirname(folder))).toEqual(before);
    expect(() => messages.chats()).toThrow("closed");
  },
);

test("a backup that is passed in stays open, and a wrong or missing password is named", async () => {
  const folder = backupWith(family, { password: PASSWORD });
  const backup = await openBackup(folder, { password: PASSWORD });
  (await openMessages(backup)).close();
  expect(backup.findFile("HomeDomain", "Library/SMS/sms.db")).toBeDefined();
  backup.close();
  await expect(openMessages(folder)).rejects.toEqual(code("PASSWORD_REQUIRED"));
  await expect(openMessages(folder, { password: "wrong" })).rejects.toEqual(code("WRONG_PASSWORD"));
});

test("chats are listed, paged, searched and got", async () => {
  const messages = await messagesWith(family, { timeZone: "Europe/Paris" });
  const ids = (query) => messages.chats(query).map(({ id }) => id);
  expect([
    ids(),
    ids({ offset: 1, limit: 1 }),
    ids({ search: "MUM" }),
    ids({ search: "(202) 555-0104" }),
  ]).toEqual([[COACH, "chat1", MUM], ["chat1"], ["chat1", MUM], [COACH, "chat1"]]);
  expect(messages.chat("chat1")).toMatchObject({
    isGroup: true,
    messageCount: 1,
    lastMessageAt: "2025-03-03T10:00:00.000Z",
    participants: [{ name: "Mum" }, { name: "Coach" }],
  });
  expect(messages.chat("nobody")).toBeUndefined();
  expect(messages.people().map(({ name }) => name)).toEqual(["Coach", "Mum"]);
  expect(await messages.days({ chat: MUM })).toEqual([{ day: "2025-03-02", messageCount: 2 }]);
  expect(() => messages.chats({ limit: -1 })).toThrow(code("INVALID_ARGUMENT"));
});

test.each([
  [{ chat: "mum" }, ["Late on the first", "Photo and plan"]],
  [{ chat: "202-555-0104" }, ["Thanks"]],
  [{ person: "Coach" }, ["Training", "Thanks"]],
  [{ from: "coa" }, ["Training"]],
  [{ from: "ME" }, ["Thanks"]],
  [{ day: "2025-03-01" }, ["Late on the first"]],
  [
    { since: new Date("2025-03-02T10:00:00Z"), until: new Date("2025-03-04T10:00:00Z") },
    ["Photo and plan", "Training"],
  ],
  [{ hasAttachment: false }, ["Late on the first", "Thanks"]],
  [{ minAttachments: 2 }, ["Photo and plan"]],
  [{ minAttachments: 1, maxAttachments: 1 }, ["Training"]],
  [{ newestFirst: true, offset: 1, limit: 2 }, ["Training", "Photo and plan"]],
  [{ limit: 0 }, []],
])("the query %j picks its messages", async (query, expected) => {
  expect(texts(await (await messagesWith(family)).list(query))).toEqual(expected);
});

test("a name that fits nobody, or several, is refused", async () => {
  const messages = await messagesWith(family, {
    contacts: [
      { name: "Coach One", addresses: [MUM] },
      { name: "Coach Two", addresses: [COACH] },
    ],
  });
  await expect(messages.list({ chat: "Dad" })).rejects.toEqual(code("NOT_FOUND"));
  await expect(messages.list({ chat: "coach" })).rejects.toThrow(
    `fits 2 conversations: Coach Two (${COACH}); Coach One (${MUM})`,
  );
  await expect(messages.list({ person: "coach" })).rejects.toThrow("fits 2 people");
  await expect(messages.list({ since: "2025" })).rejects.toEqual(code("INVALID_ARGUMENT"));
});

test("long conversations stream whole in both directions, with equal dates, while other methods are called", async () => {
  const all = Array.from({ length: 700 }, (_, i) => `Message ${i}`);
  const messages = await messagesWith(({ say }) =>
    all.map((text, i) => say(text, { at: minute(Math.floor(i / 300)) })),
  );
  const streamed = [];
  for await (const { guid } of messages.iterate({ chat: MUM }))
    streamed.push((await messages.get(guid)).text);
  expect(streamed).toEqual(all);
  expect(texts(await messages.list({ newestFirst: true }))).toEqual(all.toReversed());
  expect(texts(await messages.list({ offset: 250, limit: 300 }))).toEqual(all.slice(250, 550));
});

describe("attachments", () => {
  test.each([
    [{}, ["photo", "plan", "lost"]],
    [{ kind: "video" }, ["lost"]],
    [{ mimeType: "image/heic" }, ["photo"]],
    [{ extension: "pdf" }, ["plan"]],
    [{ minSize: 6 }, ["plan"]],
    [{ maxSize: 5 }, ["photo"]],
    [{ missing: true }, ["lost"]],
    [{ until: new Date("2025-03-03"), offset: 1 }, ["plan"]],
  ])("are listed by %j", async (query, guids) => {
    expect(
      (await (await messagesWith(family, { media })).attachments(query)).map(({ guid }) => guid),
    ).toEqual(guids);
  });

  test("are saved to a new file only", async () => {
    const messages = await messagesWith(family, { media });
    const path = join(scratch(), "saved");
    await expect(messages.saveAttachment(await messages.attachment("lost"), path)).rejects.toEqual(
      code("NOT_FOUND"),
    );
    expect(existsSync(path)).toBe(false);
    await messages.saveAttachment(await messages.attachment("plan"), path);
    await expect(messages.saveAttachment(await messages.attachment("photo"), path)).rejects.toEqual(
      code("OUTPUT_EXISTS"),
    );
    expect(readFileSync(path, "utf8")).toBe("a longer file");
  });

  test("are found under every spelling of their path, or missing for a reason", async () => {
    const cases = [
      ["~/Library/SMS/Attachments/a~b/x.jpg", null],
      ["/var/mobile/Library/SMS/Attachments/a~b/x.jpg", null],
      ["/private/var/mobile/Library/SMS/Parts/a5/14/1166-0.JPG", null],
      ["~/Library/Messages/Attachments/a~b/x.jpg", null],
      ["~/Library/SMS/Attachments/A~B/X.JPG", null],
      ["~/Library/SMS/Attachments/café.jpg", null],
      ["~/Library/SMS/Attachments/elsewhere.jpg", "not-found"],
      ["/var/tmp/com.apple.messages/x.jpg", "temporary"],
      [null, "not-downloaded"],
    ];
    const fill = ({ db, say }) => {
      for (const [filename] of cases) say("\uFFFC", { attachments: [db.addAttachment({ filename })] });
      say("\uFFFC", {
        attachments: [db.addAttachment({ filename: "~/Library/SMS/v.caf" })],
        columns: { is_audio_message: 1 },
      });
    };
    const messages = await messagesWith(fill, {
      media: {
        "Attachments/a~b/x.jpg": "x",
        "Parts/a5/14/1166-0.JPG": "x",
        "Attachments/cafe\u0301.jpg": "x",
      },
    });
    expect((await messages.attachments()).map(({ missing }) => missing)).toEqual([
      ...cases.map(([, reason]) => reason),
      "expired",
    ]);
  });

  test("of a Mac are found beside chat.db, and never outside its folder", async () => {
    const outside = fileWith("private", "outside.txt");
    const paths = ["~/Library/Messages/Attachments/x.jpg", "~/Library/Messages/../outside.txt", outside];
    const folder = join(dirname(outside), "Messages");
    mkdirSync(join(folder, "Attachments"), { recursive: true });
    writeFileSync(join(folder, "Attachments/x.jpg"), "x");
    writeFileSync(
      join(folder, "chat.db"),
      smsDatabase(({ db, say }) =>
        paths.map((filename) => say("\uFFFC", { attachments: [db.addAttachment({ filename })] })),
      ),
    );
    expect((await (await opened(folder)).attachments({ missing: false })).map(({ name }) => name)).toEqual([
      "x.jpg",
    ]);
    expect(readdirSync(folder)).toEqual(["Attachments", "chat.db"]);
  });
});

test("the tree is JSON, and one conversation can be exported", async () => {
  const messages = await messagesWith(family);
  const tree = await messages.tree();
  expect(JSON.parse(JSON.stringify(tree))).toEqual(tree);
  expect(tree.chats.map((chat) => chat.messages.length)).toEqual([1, 1, 2]);
  const out = join(scratch(), "team.jsonl");
  expect(await messages.export({ format: "jsonl", out, filter: { chat: "Team" } })).toMatchObject({
    chats: 1,
    messages: 1,
  });
});

test("several backups merge by guid, with the first one's versions and everyone's files", async () => {
  const older = backupWith(
    (phone) => {
      family(phone);
      phone.say("By e-mail", {
        at: "2025-03-02T00:00:00Z",
        guid: "MAIL",
        chat: undefined,
        from: phone.db.addHandle("mum@example.com"),
      });
    },
    { media },
  );
  const newer = backupWith(({ say }) => [
    say("Edited first", { at: "2025-03-01T23:30:00Z", guid: "FIRST" }),
    say("New", { at: "2025-04-01", guid: "NEW" }),
  ]);
  const messages = await opened(newer, { merge: [older, older] });
  const withMum = ["Edited first", "By e-mail", "Photo and plan", "New"];
  expect(texts(await messages.list({ chat: "Mum" }))).toEqual(withMum);
  expect(texts(await messages.list({ chat: "Mum", newestFirst: true }))).toEqual(withMum.toReversed());
  expect(messages.chats().map(({ id, messageCount }) => [id, messageCount])).toEqual([
    [MUM, 4],
    [COACH, 1],
    ["chat1", 1],
  ]);
  expect(await messages.attachment("plan")).toMatchObject({ missing: null });
  expect(texts(await messages.search("first"))).toEqual(["Edited first"]);
});

describe("bad input", () => {
  const many = () =>
    smsDatabase(({ say }) => Array.from({ length: 2000 }, (_, i) => say(`Message number ${i}.`)));

  test("rows that are still in the WAL are read", async () => {
    const path = fileWith(smsDatabase(family));
    const writer = openDatabase(path);
    writer.exec("INSERT INTO message (guid, text) VALUES ('WAL', 'Only in the WAL')");
    expect(await (await opened(path)).get("WAL")).toMatchObject({ text: "Only in the WAL" });
    writer.close();
  });

  test("a damaged page costs only its own messages, and is reported", async () => {
    const bytes = many();
    const page = bytes.indexOf("Message number 1000.") & ~4095;
    const messages = await opened(fileWith(bytes.fill(0xff, page, page + 4096)));
    const read = await messages.list();
    expect(read.length).toBeGreaterThan(1980);
    expect(texts(read)).not.toContain("Message number 1000.");
    expect(read.filter(({ chatId }) => chatId !== MUM)).toEqual([]);
    expect(messages.warnings()).toMatchObject([{ kind: "damaged-database" }]);
  });

  test("a database that was cut short gives what is left", async () => {
    const bytes = many();
    const messages = await opened(fileWith(bytes.subarray(0, bytes.indexOf("Message number 1500.") & ~4095)));
    expect((await messages.list()).length).toBeGreaterThan(1400);
    expect(messages.warnings()).toMatchObject([{ kind: "damaged-database" }]);
  });

  test("a damaged address book costs only the names", async () => {
    const [sms, book] = phoneFiles(family);
    const messages = await opened(writeBackup(scratch(), [sms, { ...book, content: "garbage".repeat(200) }]));
    expect((await messages.get("FIRST")).senderName).toBe(MUM);
    expect(messages.warnings()).toMatchObject([{ kind: "damaged-contacts" }]);
  });

  test.each([
    ["a path with nothing at it", () => join(scratch(), "nothing"), "NOT_FOUND"],
    ["a file that is no database", () => fileWith("Dear diary"), "MALFORMED_DATA"],
    ["another kind of database", () => fileWith(phoneFiles(family)[1].content), "MALFORMED_DATA"],
    ["a backup without messages", () => writeBackup(scratch(), []), "NOT_FOUND"],
    ["a backup whose database is garbage", () => backupWith(Buffer.alloc(8192, 7)), "BACKUP_DAMAGED"],
  ])("%s is refused", async (_, make, expected) => {
    await expect(openMessages(make())).rejects.toEqual(code(expected));
  });
});
