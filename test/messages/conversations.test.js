import { expect, test } from "vitest";
import { replyTo } from "../../mocks/personal/payloads.js";
import { ContactFinder, namesOf } from "../../src/people/contact-finder.js";
import { COACH, MUM, messagesWith, texts } from "./support.js";

const outline = (messages) => messages.chats().map(({ id, name, messageCount }) => [id, name, messageCount]);

test("one person's SMS, iMessage and e-mail threads are one conversation, and each message is in it once", async () => {
  const messages = await messagesWith(({ db, say }) => {
    say("iMessage");
    for (const [address, service] of [
      ["2025550101", "SMS"],
      [`${MUM}(smsft)`, "SMS"],
      ["mum@example.com", "iMessage"],
    ]) {
      const from = db.addHandle(address, service);
      const chat = db.addChat({ members: [from], identifier: address, service });
      say(address, { chat, from });
      db.insert("chat_message_join", { chat_id: chat, message_id: 1 });
    }
  });
  expect(messages.chats()).toMatchObject([
    {
      id: MUM,
      name: "Mum",
      isGroup: false,
      messageCount: 4,
      participants: [{ addresses: [MUM, "mum@example.com"] }],
    },
  ]);
  expect(await messages.list({ from: "mum" })).toHaveLength(4);
});

test("groups merge only with the same people and name, or a shared lookup, and never with a direct chat", async () => {
  const messages = await messagesWith(({ db, say, mum, coach, chats }) => {
    const group = (identifier, groupName, members) => {
      const chat = db.addChat({ members, identifier, groupName });
      say(identifier, { chat });
      return chat;
    };
    say("direct");
    say("team", { chat: chats.team });
    group("chat2", "Team", [coach, mum]);
    group("chat3", "Surprise", [mum, coach]);
    group("chat4", "", [mum]);
    const [five, , seven] = ["chat5", "chat6", "chat7"].map((identifier) => group(identifier, "Empty", []));
    db.insert("chat_lookup", { identifier: "X", domain: "a", chat: five });
    db.insert("chat_lookup", { identifier: "X", domain: "b", chat: seven });
  });
  expect(outline(messages)).toEqual([
    ["chat5", "Empty", 2],
    ["chat6", "Empty", 1],
    ["chat4", "Mum", 1],
    ["chat3", "Surprise", 1],
    ["chat1", "Team", 2],
    [MUM, "Mum", 1],
  ]);
});

test("orphans go to their likeliest conversation, or stay unfiled", async () => {
  const messages = await messagesWith(({ say, coach, chats }) => {
    const root = say("Root", { chat: chats.team });
    say("By room", { chat: undefined, columns: { cache_roomnames: "chat1" } });
    say("By thread", { chat: undefined, columns: replyTo(root) });
    say("By handle", { chat: 999, from: coach });
    say("Lost group", { chat: undefined, columns: { cache_roomnames: "chat404" } });
    say("No clue", { chat: undefined, from: undefined });
  });
  const orphans = (await messages.list()).filter(({ flags }) => flags.includes("orphaned"));
  expect(orphans.map(({ chatId }) => chatId)).toEqual(["chat1", "chat1", COACH, "unfiled", "unfiled"]);
});

test("a message in two conversations is in both, and once in a list of all", async () => {
  const messages = await messagesWith(({ db, say, chats }) => {
    say("Shared");
    db.insert("chat_message_join", { chat_id: chats.team, message_id: 1 });
  });
  for (const filter of [{}, { chat: "Mum" }, { chat: "Team" }, { person: "Coach" }, { person: "Mum" }])
    expect(texts(await messages.list(filter))).toEqual(["Shared"]);
});

test("a shared landline gets both names and joins neither person's conversation", async () => {
  const contacts = [
    { name: "Mum", addresses: [MUM, "202 555 0199"] },
    { name: "Dad", addresses: ["202 555 0199"] },
  ];
  const messages = await messagesWith(
    ({ db, say }) => [
      say("Mobile"),
      say("Landline", { chat: undefined, from: db.addHandle("+12025550199") }),
    ],
    { contacts },
  );
  expect(outline(messages)).toEqual([
    ["+12025550199", "Mum or Dad", 1],
    [MUM, "Mum", 1],
  ]);
});

test.each([
  ["\u202A+1\u00A0(202) 555‑0101\u202C", "US", MUM, true],
  ["202.555.0101 x12", "US", MUM, true],
  ["011 44 7700 900123", "US", "+447700900123", true],
  ["0044 7700 900123", "US", "+447700900123", true],
  ["07700 900123", "GB", "+447700900123", true],
  ["07700 900123", "US", "+447700900123", true],
  ["+44 (0)7700 900123", "US", "+447700900123", true],
  ["555-0101", "US", MUM, true],
  ["55501", "US", "55501", true],
  ["55501", "US", "+12025555501", false],
  ["+44 202 555 0101", "US", MUM, false],
  ["2025550101@example.com", "US", MUM, false],
])("the card %j in %s fits %s: %s", (address, country, key, fits) => {
  expect(namesOf(new ContactFinder([{ name: "Mum", addresses: [address] }], country).find(key))).toEqual(
    fits ? ["Mum"] : [],
  );
});

test("a number's ending that fits two people names neither", () => {
  const contacts = ["Mum", "Dad"].map((name) => ({ name, addresses: ["555-0101"] }));
  expect(new ContactFinder(contacts, "US").find(MUM)).toEqual([]);
});
