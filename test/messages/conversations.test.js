import { expect, test } from "vitest";
import { replyTo } from "../../mocks/personal/payloads.js";
import { cleanAddress } from "../../src/people/address.js";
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

test.each([
  ["wrote", (cy) => ({ from: cy })],
  ["was removed", (cy) => ({ columns: { item_type: 1, group_action_type: 1, other_handle: cy } })],
  ["wrote what is now deleted", (cy) => ({ from: cy, deletedAt: "2025-04-01" })],
])("groups with the same members and name stay apart if in one of them someone else %s", async (_, row) => {
  const messages = await messagesWith(({ db, say, mum, coach, chats }) => {
    const group = (identifier, service) =>
      db.addChat({ members: [mum, coach], identifier, groupName: "Team", service });
    say("ours", { chat: chats.team });
    say("ours too", { chat: group("chat2"), from: coach });
    say("theirs", { chat: group("chat3"), ...row(db.addHandle("+12025550177")) });
    say("theirs, by SMS", { chat: group("chat3", "SMS") });
  });
  expect(messages.chats()).toMatchObject([
    { id: "chat3", messageCount: 2, formerParticipants: [{ name: "+12025550177" }] },
    { id: "chat1", messageCount: 2, formerParticipants: [] },
  ]);
});

const OWN = "me@example.com";
test.each([
  ["a member of both", (db, chat, own) => db.insert("chat_handle_join", { chat_id: chat, handle_id: own })],
  ["a lookup of both", (db, chat) => db.insert("chat_lookup", { identifier: OWN, domain: chat, chat })],
])("the owner's address as %s joins no two chats", async (_, link) => {
  const messages = await messagesWith(({ db, say }) => {
    const own = db.addHandle(OWN);
    for (const identifier of ["a@example.com", "b@example.com", OWN]) {
      const chat = db.addChat({ members: [], identifier });
      link(db, chat, own);
      say("Hello", { chat, from: undefined, columns: { account: `E:${OWN}` } });
    }
  });
  expect(messages.chats().map(({ participants }) => participants.flatMap((each) => each.addresses))).toEqual([
    [OWN],
    ["b@example.com"],
    ["a@example.com"],
  ]);
});

test("notes to oneself do not join the chat with someone whose card has the owner's address", async () => {
  const messages = await messagesWith(
    ({ db, say }) => {
      say("Hello");
      const columns = { last_addressed_handle: OWN };
      say("Note", { chat: db.addChat({ members: [db.addHandle(OWN)], identifier: OWN, columns }) });
    },
    { contacts: [{ name: "Mum", addresses: [MUM, OWN] }] },
  );
  expect(messages.chats().map(({ id }) => id)).toEqual([OWN, MUM]);
});

test("cards whose names differ only in spacing or case are one person", async () => {
  const contacts = [
    { name: "Mary Ann", addresses: [MUM] },
    { name: "maryann", addresses: ["202 555 0101", "ann@example.com"] },
    { name: "MARY\u00A0 ANN", addresses: [COACH] },
  ];
  const messages = await messagesWith(
    ({ db, say, coach, chats }) => {
      say("Phone");
      say("Mail", { chat: undefined, from: db.addHandle("ann@example.com") });
      say("Other phone", { chat: chats.coach, from: coach });
    },
    { contacts },
  );
  expect(messages.chat(MUM)).toMatchObject({ name: "Mary Ann", messageCount: 2 });
  for (const from of ["mary ann", "mary"]) expect(await messages.list({ from })).toHaveLength(3);
});

test("accents tell people apart, and a contact from the owner", async () => {
  const names = ["Hùng", "Hưng", "Mẹ", "Zoë"];
  const contacts = names.map((name, i) => ({ name, addresses: [`${i}@example.com`] }));
  const messages = await messagesWith(
    ({ db, say }) => {
      say("Mine", { from: undefined });
      for (const { name, addresses } of contacts)
        say(name, { chat: undefined, from: db.addHandle(addresses[0]) });
    },
    { contacts, me: "René" },
  );
  const sentBy = async (from) => texts(await messages.list({ from }));
  for (const name of names) expect(await sentBy(name.toUpperCase().normalize("NFD"))).toEqual([name]);
  for (const name of ["me", "René", "rene"]) expect(await sentBy(name)).toEqual(["Mine"]);
  expect(await sentBy("zoe")).toEqual(["Zoë"]);
  await expect(sentBy("hung")).rejects.toThrow(/fits 2 people/);
});

test.each([
  [`${MUM}(filtered)`, MUM],
  [`${MUM}(smsft_rm) (filtered)(smsfp)`, MUM],
  ["shop@example.com(filtered)", "shop@example.com"],
  ["(202) 555-0101", "(202) 555-0101"],
  ["(unknown)", "(unknown)"],
])("the handle %s is the address %s", (handle, address) => {
  expect(cleanAddress(handle)).toBe(address);
});

test("a sender's name is not the number that its letters would dial", async () => {
  const messages = await messagesWith(({ db, say }) => {
    for (const address of ["800FLOWERS", "+18003569377"])
      say(address, { chat: undefined, from: db.addHandle(address) });
  });
  expect(messages.chats().map(({ id }) => id)).toEqual(["+18003569377", "800FLOWERS"]);
  expect(texts(await messages.list({ from: "800flowers" }))).toEqual(["800FLOWERS"]);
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
  ["202 555 0101 (home)", "US", MUM, true],
  ["1-800-FLOWERS", "US", "+18003569377", true],
  ["202 555 home", "US", "+12025554663", false],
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
