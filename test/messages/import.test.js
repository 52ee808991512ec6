import { existsSync, mkdirSync, readdirSync, rmSync, statfsSync, truncateSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { buildAddressBook } from "../../mocks/personal/address-book.js";
import { edited, replyTo, TAPBACK, tapback, unsent } from "../../mocks/personal/payloads.js";
import { SmsBuilder } from "../../mocks/personal/sms-builder.js";
import { seededNumbers } from "../../mocks/seeded.js";
import { Unlocker } from "../../src/backup/keys/unlocker.js";
import { importMessages } from "../../src/jobs/message-index/import.js";
import { updateIndex } from "../../src/jobs/message-index/update.js";
import { forget } from "../../src/messages/index/forget.js";
import { keptOnDisk } from "../../src/messages/index/kept-files.js";
import { locateMessages } from "../../src/messages/open/locate.js";
import { noise, payloadPath, UDID } from "../support/backup-fixture.js";
import { paced } from "../support/pace.js";
import { failure } from "../support/pulling.js";
import { ibackup, run } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { lacksTmpfs, mountTmpfs } from "../support/volumes.js";
import { backupWith, contentOf, minute, opened, testStore, texts, withPhoto } from "./support.js";

const SEED = process.env.IBACKUP_TEST_SEED ?? 1;

const importInto = (store, paths, { password, ...options } = {}) =>
  importMessages(
    paths.map((path) => locateMessages(path, { store, backupsFirst: true })),
    { store, unlocker: new Unlocker(password, { known: options.others }), ...options },
  );

describe("three phones and a Mac that overlap", () => {
  const LENGTH = 60;
  const ADDRESSES = ["+12025550101", "mum@example.com", "+12025550102", "+12025550103", "+12025550104"];
  const GROUPS = [
    [0, 2],
    [0, 2, 3],
    [3, 4],
  ];

  /** What happened, a step at a time. Several messages can share one second. */
  function life(random) {
    const steps = [];
    for (let n = 0, at = 0; n < LENGTH; n++) {
      at += random(3) === 0 ? 0 : 1;
      const earlier = steps.filter((step) => step.kind !== "reaction");
      const target = earlier[random(earlier.length || 1)];
      const kind = target ? ["text", "text", "text", "photo", "reply", "reaction"][random(6)] : "text";
      const chat = ["reply", "reaction"].includes(kind)
        ? target.chat
        : random(ADDRESSES.length + GROUPS.length);
      const members = GROUPS[chat - ADDRESSES.length] ?? [chat];
      const from = random(3) === 0 ? undefined : members[random(members.length)];
      if (kind === "reaction") at++;
      const change = kind === "text" &&
        random(5) === 0 && { how: ["edit", "unsend"][random(2)], when: n + random(20) };
      const tap = [TAPBACK.like, TAPBACK.love, TAPBACK.like + 1000][random(3)];
      steps.push({ n, guid: `G${random(1000)}-${n}`, at: minute(at), kind, chat, from, target, change, tap });
    }
    return steps;
  }

  /** A device that saw the steps from `start` to `end`, under its own row ids, group ids, paths and names. */
  function device(steps, random, number, start, end) {
    const db = new SmsBuilder();
    const order = ADDRESSES.map((_, i) => (i + number) % ADDRESSES.length);
    const handles = Object.fromEntries(order.map((i) => [i, db.addHandle(ADDRESSES[i])]));
    const chats = [
      ...ADDRESSES.map((identifier, i) => db.addChat({ members: [handles[i]], identifier })),
      ...GROUPS.map((members, i) =>
        db.addChat({
          members: members.map((member) => handles[member]),
          identifier: `chat${1e15 + i * 10 + random(2)}`,
          groupName: `Group ${i}${random(3) === 0 ? " renamed" : ""}`,
        }),
      ),
    ];
    const media = {};
    const photos = [];
    for (const { guid, at, kind, chat, from, target, change, tap } of steps.slice(start, end)) {
      const message = { guid, at, chat: chats[chat], from: handles[from], body: `Words of ${guid}.` };
      if (kind === "reply") message.columns = replyTo(target.guid);
      if (kind === "reaction") message.columns = tapback(target.guid, tap);
      if (change && change.when < end) {
        const versions = [message.body, `Edit of ${guid}.`].map((text) => ({ text, at }));
        Object.assign(
          message,
          change.how === "edit"
            ? { body: versions[1].text, columns: edited(versions) }
            : { body: undefined, columns: unsent(at) },
        );
      }
      if (kind === "photo") {
        const path = `Attachments/${number}/${guid}/IMG.jpeg`;
        const filename = `~/Library/${number === 3 ? "Messages" : "SMS"}/${path}`;
        message.attachments = [
          db.addAttachment({ guid: `at_${random(2)}_${guid}`, filename, transfer_name: "IMG.jpeg" }),
        ];
        if (random(3) > 0) [media[path]] = [`Picture of ${guid}`, photos.push(guid)];
      }
      db.addMessage(message);
    }
    const contacts = [
      { name: ["Mum", "Mother"][random(2)], addresses: ADDRESSES.slice(0, 1 + random(2)) },
      ...["Ben", "Cy", "Di"].map((name, i) => ({ name, addresses: [ADDRESSES[i + 2]] })),
    ].filter(() => random(3) > 0);
    if (number < 3) return { photos, path: backupWith(db.toBuffer(), { media, contacts }) };
    const folder = scratch();
    const files = { ...media, "chat.db": db.toBuffer(), "AddressBook.sqlitedb": buildAddressBook(contacts) };
    for (const [path, content] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(join(folder, path), content);
    }
    return { photos, path: folder };
  }

  async function historyIn(store) {
    const messages = await opened("latest", { dir: store, history: true });
    const all = await messages.list();
    const files = {};
    for (const attachment of await messages.attachments({ missing: false }))
      files[attachment.messageGuid] = await contentOf(messages, attachment);
    const byChat = [];
    for (const { id } of messages.chats())
      byChat.push((await messages.list({ chat: id })).map(({ guid }) => guid));
    // The index's own search, against reading everything.
    const wordy = all.filter(({ text, edits }) => text || edits.length > 0);
    expect(await messages.search("of")).toEqual(wordy.toReversed());
    const history = { chats: messages.chats(), people: messages.people(), all, byChat, files };
    messages.close();
    return history;
  }

  test.each(Array.from({ length: paced({ quick: 2, slow: 4, full: 40 }) }, (_, i) => i))(
    "give the same history in any order, and however often (%i)",
    async (round) => {
      const random = seededNumbers("imports", SEED, round);
      const steps = life(random);
      const spans = [
        [0, 20 + random(15)],
        [random(20), 40 + random(10)],
        [20 + random(20), LENGTH],
        [random(30), 30 + random(30)],
      ];
      const devices = spans.map((span, number) => device(steps, random, number, ...span));
      const paths = devices.map(({ path }) => path);
      const shuffled = () =>
        paths
          .map((path) => [random(1000), path])
          .sort(([a], [b]) => a - b)
          .map(([, path]) => path);
      const stores = [scratch(), scratch(), scratch()];
      await importInto(stores[0], paths);
      await importInto(stores[1], paths.toReversed());
      for (const path of [...shuffled(), paths[random(4)]]) await importInto(stores[2], [path]);
      const together = await opened(paths[2], { merge: [paths[1], paths[3], paths[0]] });
      const reactionsOf = (all) =>
        Object.fromEntries(
          all.map(({ guid, reactions, replyCount }) => [
            guid,
            [replyCount, reactions.map((each) => each.guid)],
          ]),
        );
      const expected = reactionsOf(await together.list());
      for (const path of paths) rmSync(path, { recursive: true });

      const history = await historyIn(stores[0]);
      for (const store of stores.slice(1)) expect(await historyIn(store)).toEqual(history);
      const sent = steps.filter(({ kind }) => kind !== "reaction");
      expect(history.all.map(({ guid }) => guid).sort()).toEqual(sent.map(({ guid }) => guid).sort());
      expect(reactionsOf(history.all)).toEqual(expected);
      expect(history.files).toEqual(
        Object.fromEntries(
          devices.flatMap(({ photos }) => photos).map((guid) => [guid, `Picture of ${guid}`]),
        ),
      );
    },
  );
});

test("an empty store takes an import, and every command then reads it without the source", async () => {
  const [dir, source] = [join(scratch(), "store"), backupWith(...withPhoto("Old words"))];
  const command = (...args) => ibackup([...args, "--dir", dir]);
  expect(await command("messages", "import", source)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/1 message and 2 attachments added.*history of Test iPhone has 1 message/s),
  });
  expect(await importInto(dir, [source])).toMatchObject({
    udid: UDID,
    sources: [{ added: 0, known: 1, attachments: 0 }],
  });
  rmSync(source, { recursive: true });
  const out = scratch();
  expect(
    JSON.parse((await command("messages", "export", "test", "--out", out, "--json")).stdout),
  ).toMatchObject({
    messages: 1,
    attachments: 2,
  });
  expect(await command("verify", "--all")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("message index"),
  });
  expect(await command("status")).toMatchObject({ code: 0, stdout: expect.stringContaining("Test iPhone") });
});

test("a phone's own version wins, and what was imported joins its conversations and outlasts a plain forget", async () => {
  const { layout, publish } = testStore();
  const old = backupWith(({ db, say, mum, coach }) => {
    const chat = db.addChat({
      members: [mum, coach, db.addHandle("x@example.com")],
      identifier: "chat9",
      groupName: "Old",
    });
    say("Word only old", { guid: "OLD", chat });
    say("Word draft", { guid: "BOTH", chat });
  });
  const phone =
    (withLater) =>
    ({ say, chats }) => {
      say("Word final", { guid: "BOTH", chat: chats.team, at: minute(1) });
      say("x", { chat: chats.team, columns: tapback("OLD", TAPBACK.love) });
      if (withLater) say("Word later", { guid: "LATER", at: minute(2) });
    };
  publish(phone(true));
  await importInto(layout.store, [old]);
  publish(phone(false));
  await updateIndex(layout, {});
  const history = await opened(layout.published, { history: true });
  const all = await history.list();
  expect(all).toMatchObject([
    { text: "Word only old", chatId: "chat1", flags: [], reactions: [{ emoji: "❤️" }] },
    { text: "Word final", chatId: "chat1", edits: [{ text: "Word draft" }] },
    { text: "Word later", flags: ["gone"] },
  ]);
  expect(await history.search("word")).toEqual(all.toReversed());
  expect(texts(await (await opened(layout.published)).search("word"))).toEqual(["Word final"]);

  expect(await forget(layout, undefined)).toMatchObject({ gone: 1 });
  await forget(layout, { select: () => ({}), terms: ["only"] });
  expect(await importInto(layout.store, [old])).toMatchObject({ sources: [{ added: 0, forgotten: 1 }] });
});

test("another phone in the store brings its own history", async () => {
  const [old, { layout, publish }] = [testStore(), testStore()];
  for (const text of ["Deleted", "Last"]) {
    old.publish(...withPhoto(text));
    await updateIndex(old.layout, {});
  }
  rmSync(old.layout.snapshots, { recursive: true });
  publish(() => {});
  await importInto(layout.store, [old.layout.published, layout.published]);
  rmSync(old.layout.store, { recursive: true });
  const history = await opened(layout.published, { history: true });
  expect(await contentOf(history, (await history.get("Deleted")).attachments[0])).toBe("Picture of Deleted");
});

test("the reactions in another phone's history count, also where this phone has the message without them", async () => {
  const [old, { layout, publish }] = [testStore(), testStore()];
  const sent = ({ say }) => say("Hello", { guid: "G" });
  for (const fill of [
    (phone) => [sent(phone), phone.say("x", { columns: tapback("G", TAPBACK.love) })],
    () => {},
  ]) {
    old.publish(fill);
    await updateIndex(old.layout, {});
  }
  publish(sent);
  await importInto(layout.store, [old.layout.published]);
  expect(await (await opened(layout.published, { history: true })).list()).toMatchObject([
    { reactions: [{ emoji: "❤️" }] },
  ]);
});

test("a source that cannot be opened, or a mistyped phone, changes nothing", async () => {
  const [store, sound] = [scratch(), backupWith(...withPhoto("Sound"))];
  const locked = backupWith(() => {}, { password: "secret" });
  await expect(importInto(store, [sound, locked])).rejects.toEqual(failure("PASSWORD_REQUIRED", locked));
  expect(readdirSync(store)).toEqual([]);
  const stop = new AbortController();
  await expect(
    importInto(store, [sound], { signal: stop.signal, onProgress: () => stop.abort() }),
  ).rejects.toEqual(failure("CANCELLED"));
  expect(
    readdirSync(store, { recursive: true }).filter((name) => /messages\.db|[0-9a-f]{64}/.test(name)),
  ).toEqual([]);
  await importInto(store, [sound], { into: "Mine" });
  await expect(importInto(store, [sound], { into: "Yours" })).rejects.toEqual(failure("NOT_FOUND"));
  expect(existsSync((await importInto(store, [sound], { into: "mine" })).path)).toBe(true);
});

test("an attachment that is there and cannot be read is named, with exit code 3", async () => {
  const [fill, options] = withPhoto("Cut");
  const source = backupWith(fill, { ...options, password: "secret" });
  writeFileSync(payloadPath(source, "MediaDomain", "Library/SMS/Cut/IMG.jpeg"), "short");
  expect(
    await ibackup(["messages", "import", source, "--dir", scratch()], { env: { BACKUP_PASSWORD: "secret" } }),
  ).toMatchObject({ code: 3, stderr: expect.stringContaining("IMG.jpeg could not be kept") });
});

const pictureIn = (folder, text) => payloadPath(folder, "MediaDomain", `Library/SMS/${text}/IMG.jpeg`);
async function keptPicture(dir, text) {
  const messages = await opened("latest", { dir, history: true });
  return contentOf(messages, await messages.attachment(`${text} photo`));
}

test.each([
  ["lost", rmSync, "lost its content"],
  ["cut", (path) => truncateSync(path, 4), "may not be whole"],
])(
  "an attachment that a backup has %s is named, and a whole copy counts in either order",
  async (_, spoil, words) => {
    const [bad, good] = [backupWith(...withPhoto("One")), backupWith(...withPhoto("One"))];
    spoil(pictureIn(bad, "One"));
    const stores = [scratch(), scratch()];
    const { sources } = await importInto(stores[0], [bad, good]);
    expect(sources).toMatchObject([
      { warnings: [{ reason: expect.stringContaining(words) }] },
      { warnings: [] },
    ]);
    await importInto(stores[1], [good, bad]);
    for (const store of stores) expect(await keptPicture(store, "One")).toBe("Picture of One");
  },
);

test("a damaged attachment of a phone in a store is taken from its other snapshots", async () => {
  const [{ layout, publish }, store] = [testStore(), scratch()];
  for (let day = 0; day < 2; day++) publish(...withPhoto("One", { password: "secret" }));
  truncateSync(pictureIn(layout.published, "One"), 5);
  expect(await importInto(store, [layout.published], { password: "secret" })).toMatchObject({
    sources: [{ warnings: [], attachments: 2 }],
  });
});

test("importing again does not trust the bytes that a power cut or decay has left", async () => {
  const [store, source] = [scratch(), backupWith(...withPhoto("One"))];
  const script = `
    const { importMessages } = await import("#built/src/jobs/message-index/import.js");
    const { Unlocker } = await import("#built/src/backup/keys/unlocker.js");
    const [, store, path] = process.argv;
    const onProgress = (messages) => messages > 0 && process.kill(process.pid, "SIGKILL");
    await importMessages([{ path }], { store, unlocker: new Unlocker(), onProgress });`;
  await run(process.execPath, ["--input-type=module", "-e", script, store, source]);
  for (let time = 0; time < 2; time++) {
    const kept = [...keptOnDisk(join(store, ".ibackup", UDID, "messages.db"))];
    expect(kept).toHaveLength(2);
    for (const [, path] of kept) truncateSync(path);
    await importInto(store, [source]);
    expect(await keptPicture(store, "One")).toBe("Picture of One");
  }
});

test.skipIf(lacksTmpfs())("an import that fills the disk at its very end gives the room back", async () => {
  const { path: store } = mountTmpfs("2m");
  await importInto(store, [backupWith(...withPhoto("First", { password: "secret" }))], {
    password: "secret",
  });
  const free = () => statfsSync(store).bavail * statfsSync(store).bsize;
  const before = free();
  const source = backupWith(withPhoto("Big")[0], { media: { "Big/IMG.jpeg": noise(before - 32 * 1024) } });
  await expect(importInto(store, [source], { password: "secret" })).rejects.toEqual(failure("DISK_FULL"));
  expect(free()).toBe(before);
});
