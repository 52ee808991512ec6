import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { replyTo, TAPBACK, tapback } from "../../mocks/personal/payloads.js";
import { updateIndex } from "../../src/jobs/message-index/update.js";
import { payloadPath } from "../support/backup-fixture.js";
import { failure } from "../support/pulling.js";
import { ibackup, inTerminal, lacksTerminal } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { backupWith, COACH, MUM, minute, opened, testStore, texts } from "./support.js";

const fixture = (name) => join(import.meta.dirname, "../fixtures/messages/two-phones", name);
const merged = (first, ...merge) => opened(first, { merge });
const saying = (text) => (phone) => phone.say(text, { guid: text });

test.each([
  ["new", "old"],
  ["old", "new"],
])("the %s phone and the %s one read as one database", async (...names) => {
  const messages = await merged(...names.map(fixture));
  expect(messages.chats({ search: "Family" })).toMatchObject([{ isGroup: true, messageCount: 3 }]);
  const all = await messages.list();
  expect(all.map(({ senderName }) => senderName)).toContain("Gran");
  expect(all.filter(({ senderName }) => senderName.startsWith("+"))).toEqual([]);
  expect(all.find(({ text }) => text === "proud of you").reactions).toMatchObject([{ emoji: "❤️" }]);
  expect((await messages.stats()).orphanedReactions).toBe(0);
});

test("replies and reactions cross over, and one that either source took back stays away", async () => {
  const react = (say, guid, kind, n) => say("x", { guid, at: minute(n), columns: tapback("ROOT", kind) });
  const old = backupWith(({ say, coach }) => {
    say("Root", { guid: "ROOT" });
    react(say, "R1", TAPBACK.like, 1);
    say("x", { guid: "R2", from: coach, columns: tapback("ROOT", TAPBACK.love) });
    say("First reply", { guid: "A", columns: replyTo("ROOT") });
  });
  const recent = backupWith(({ say }) => {
    react(say, "R3", TAPBACK.like + 1000, 5);
    say("First reply", { guid: "A", columns: replyTo("ROOT") });
    say("Second reply", { guid: "B", columns: replyTo("ROOT") });
  });
  for (const messages of [await merged(old, recent), await merged(recent, old)])
    expect(await messages.get("ROOT")).toMatchObject({ replyCount: 2, reactions: [{ actorName: "Coach" }] });
});

test("a name counts wherever it is, and the first address book's counts most", async () => {
  const event = ({ say, coach, chats }) =>
    say(undefined, { chat: chats.team, columns: { item_type: 1, other_handle: coach } });
  const contacts = (name, address) => ({ contacts: [{ name, addresses: [address] }] });
  const messages = await merged(
    backupWith(event, { contacts: [] }),
    backupWith(() => {}, contacts("Mum", MUM)),
    backupWith(() => {}, {
      contacts: [...contacts("Mother", MUM).contacts, ...contacts("Coach", COACH).contacts],
    }),
  );
  expect(await messages.list({ from: "Mum" })).toMatchObject([
    { senderName: "Mum", event: { summary: "Mum added Coach to the conversation.", memberName: "Coach" } },
  ]);
});

test("groups of other people stay apart, though two old phones gave them one id", async () => {
  const withGroup = (address) =>
    backupWith(({ db, say, mum }) => {
      const chat = db.addChat({ members: [mum, db.addHandle(address)], identifier: "chat7", groupName: "" });
      say(address, { chat, guid: address });
    });
  const messages = await merged(withGroup("a@example.com"), withGroup("b@example.com"));
  expect(texts(await messages.list({ person: "b@example.com" }))).toEqual(["b@example.com"]);
  expect(messages.chats().map(({ id }) => id)).toEqual(["chat7", "chat7-2"]);
});

test("the history has what each phone's index has", async () => {
  const stores = [testStore(), testStore()];
  for (const [i, { layout, publish }] of stores.entries()) {
    for (const text of [`Gone ${i}`, `Kept ${i}`]) {
      publish(saying(text));
      await updateIndex(layout, {});
    }
    rmSync(layout.snapshots, { recursive: true });
  }
  const messages = await opened(stores[0].layout.published, {
    merge: [stores[1].layout.published],
    history: true,
  });
  expect(texts(await messages.search("gone")).sort()).toEqual(["Gone 0", "Gone 1"]);
});

test("each backup may have its own password, and an error or a warning names its backup", async () => {
  const [first, second] = ["one", "two"].map((password) => backupWith(saying(password), { password }));
  const options = { merge: [second], password: "one" };
  await expect(opened(first, options)).rejects.toEqual(failure("WRONG_PASSWORD", second));
  expect(await (await opened(first, { ...options, otherPasswords: ["two"] })).list()).toHaveLength(2);
  const file = join(scratch(), "password");
  writeFileSync(file, "two\r\n");
  const command = ["messages", "stats", first, "--merge", second, "--other-password-file", file, "--json"];
  expect(JSON.parse((await ibackup(command, { env: { BACKUP_PASSWORD: "one" } })).stdout).messages).toBe(2);

  const nameless = backupWith(saying("three"));
  writeFileSync(
    payloadPath(nameless, "HomeDomain", "Library/AddressBook/AddressBook.sqlitedb"),
    "x".repeat(9000),
  );
  expect((await opened(first, { merge: [nameless], password: "one" })).warnings()).toMatchObject([
    { kind: "damaged-contacts", reason: expect.stringContaining(nameless) },
  ]);
});

test.skipIf(lacksTerminal())("a terminal is asked for each backup's password by its name", async () => {
  const [first, second] = ["one", "two"].map((password) => backupWith(saying(password), { password }));
  const { code, stdout } = await inTerminal(
    ["messages", "show", first, "Mum", "--merge", second],
    [
      [/Password of/, "one"],
      [new RegExp(second.split("/").at(-2)), "wrong"],
      [/try 2 of 3/, "two"],
    ],
    { COLUMNS: "200" },
  );
  expect([code, stdout]).toEqual([0, expect.stringContaining("2 messages")]);
});
