import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { edited, poll, replyTo, TAPBACK, tapback, unsent, vote } from "../../mocks/personal/payloads.js";
import { openDatabase } from "../../src/core/sqlite.js";
import { updateIndex } from "../../src/jobs/message-index/update.js";
import { forget } from "../../src/messages/index/forget.js";
import { COACH, CONTACTS, MUM, minute, opened, testStore, texts } from "./support.js";

const code = (value) => expect.objectContaining({ code: value });

/** A store with each of these backups published and indexed in turn. */
async function indexedStore(...backups) {
  const store = testStore();
  const pull = (fill, options) => {
    store.publish(fill, options);
    return updateIndex(store.layout, {});
  };
  for (const fill of backups) await pull(fill);
  const open = (options) => opened(store.layout.published, options);
  const search = async (words, options, query) => (await open(options)).search(words, query);
  return { ...store, pull, open, search, path: store.layout.messageIndex };
}

/** Each message keeps its guid and time from backup to backup, by its number. */
const numbered =
  (messages) =>
  ({ say }) => {
    for (const [n, text] of Object.entries(messages)) say(text, { guid: `G${n}`, at: minute(Number(n)) });
  };

function changeIndex(path, sql) {
  const index = openDatabase(path);
  index.exec(sql).close();
}

describe.each(["with", "without"])("a search %s an index", (how) => {
  const TEXTS = [
    "Café at NOON?",
    "Straße 5, Łódź",
    "我们明天去灯塔吧",
    "Lunch 👍🏽",
    "I ❤️ it",
    'don’t (really) say "NEAR" or 100%_',
    "ok",
    "line one\nline two",
    "ΟΔΟΣ",
    "がっこう",
  ];
  const fill = ({ db, say, coach, chats }) => {
    for (const text of TEXTS) say(text);
    say("Noon it is", {
      chat: chats.team,
      from: coach,
      attachments: [db.addAttachment({ transfer_name: "Invoice.pdf" })],
    });
    say("By noon", { chat: chats.coach, from: undefined });
  };
  const open = async () => {
    const store = await indexedStore(fill);
    if (how === "without") rmSync(store.path);
    return store.open();
  };

  test("ignores case and accents, finds short words, and takes nothing for syntax", async () => {
    const messages = await open();
    const cases = [
      ["CAFE", 0],
      ["afé", 0],
      ["cafe\u0301 noon", 0],
      ["STRASSE lodz", 1],
      ["灯塔", 2],
      ["吧", 2],
      ["👍", 3],
      ["❤", 4],
      ["don't", 5],
      ["(really)", 5],
      ['"near"', 5],
      ['"', 5],
      ["%_", 5],
      ["OK", 6],
      ["οδος", 8],
      ["がっ", 9],
      ["塔灯"],
      ["かっ"],
      ["caf*"],
      ["cafe OR lunch"],
      ["words:cafe"],
      ["NEAR("],
      ["👎"],
    ];
    for (const [query, index] of cases)
      expect(texts(await messages.search(query)), query).toEqual(index === undefined ? [] : [TEXTS[index]]);
    expect(texts(await messages.search("one line", { phrase: true }))).toEqual([TEXTS[7]]);
    expect(await messages.search("two line", { phrase: true })).toEqual([]);
    await expect(messages.search(" ")).rejects.toEqual(code("INVALID_ARGUMENT"));
  });

  test("filters by person, chat, sender, date and attachment, newest first", async () => {
    const messages = await open();
    const found = async (query, words = "noon") => texts(await messages.search(words, query));
    expect(await found({})).toEqual(["By noon", "Noon it is", TEXTS[0]]);
    expect(await found({ offset: 1, limit: 1 })).toEqual(["Noon it is"]);
    expect(await found({ person: "Mum" })).toEqual(["Noon it is", TEXTS[0]]);
    expect(await found({ from: "me" })).toEqual(["By noon"]);
    for (const query of [
      { chat: "team" },
      { from: COACH },
      { hasAttachment: true },
      { since: minute(10), until: minute(11) },
    ])
      expect(await found(query)).toEqual(["Noon it is"]);
    expect(await found({}, "invoice")).toEqual(["Noon it is"]);
    await expect(found({ chat: "Dad" })).rejects.toEqual(code("NOT_FOUND"));
  });
});

test("the index answers without reading the backup's messages, and gives what a scan gives", async () => {
  const letters = fc.constantFrom(..."abé \"'灯塔👍\0\n");
  const bodies = fc.sample(fc.string({ unit: letters, minLength: 1, maxLength: 12 }), 700);
  const store = await indexedStore(({ db, say, chats, coach }) => {
    bodies.forEach((body, i) => {
      say(body, {
        at: minute(i % 5),
        from: i % 3 ? coach : undefined,
        guid: `G${i}`,
        columns: i % 100 ? {} : { date: 0 },
      });
    });
    say("ab", { columns: replyTo("G1") });
    say("Liked", { from: undefined, columns: tapback("G1", TAPBACK.like) });
    say(undefined, {
      from: undefined,
      columns: vote(say("\uFFFD", { columns: poll(MUM, "ab", ["é"]) }), "me", 0),
    });
    db.insert("chat_message_join", { chat_id: chats.team, message_id: 2 });
  });
  const me = 'Cap"tain $&';
  const indexed = await store.open({ me });
  const scanned = await store.open({ me, merge: [store.layout.published] });
  for (const query of [
    "a",
    ...fc.sample(
      fc.string({ unit: letters, minLength: 1, maxLength: 4 }).filter((text) => /[^\s\0]/.test(text)),
      12,
    ),
  ]) {
    expect(await indexed.search(query), query).toEqual(await scanned.search(query));
  }
  expect(await indexed.search(bodies[1], { chat: "Team" })).toMatchObject([{ guid: "G1" }]);
  changeIndex(store.path, "UPDATE messages SET json = json_set(json, '$.subject', 'from the index')");
  expect(await indexed.search("a", { limit: 1 })).toMatchObject([{ subject: "from the index" }]);
});

test("an update reads only the blocks that changed, and follows every kind of change", async () => {
  const phone =
    (changed) =>
    ({ db, say, chats }) => {
      for (let i = 0; i < 1000; i++) {
        const more = {
          100: { body: "Message 001" },
          200: { deletedAt: minute(0) },
          300: { chat: chats.team },
          400: { attachments: i === 400 && changed ? [db.addAttachment({})] : [] },
        }[i];
        say(`Message ${i}`, { guid: `G${i}`, ...(changed && more) });
      }
      if (!changed) return;
      say("Liked", { guid: "R", columns: tapback("G500", TAPBACK.like) });
      say("Message in reply", { guid: "N", columns: replyTo("G600") });
    };
  const store = await indexedStore(phone(false));
  store.publish(phone(true));
  let read = 0;
  const onProgress = (count) => {
    read = count;
  };
  expect(await updateIndex(store.layout, { onProgress })).toMatchObject({
    added: 1,
    changed: 6,
    gone: 0,
    messages: 1001,
  });
  expect(read).toBeLessThan(500);
  expect(await store.search("message")).toEqual(await (await store.open()).list({ newestFirst: true }));
  await store.pull(phone(true), { contacts: [{ name: "Mother", addresses: [MUM] }] });
  expect(await store.search("message 999")).toMatchObject([{ senderName: "Mother" }]);
});

describe("the history", () => {
  test("keeps what disappears, marked, also when its snapshot is gone", async () => {
    const store = await indexedStore(numbered({ 1: "Door code 1234", 2: "Door is open" }));
    expect(await store.pull(numbered({ 2: "Door is open", 3: "Door is shut" }))).toMatchObject({
      added: 1,
      gone: 1,
      history: 1,
    });
    rmSync(store.layout.snapshots, { recursive: true });
    expect(texts(await store.search("door"))).toEqual(["Door is shut", "Door is open"]);
    const history = await store.open({ history: true });
    const gone = {
      text: "Door code 1234",
      senderName: "Mum",
      flags: ["gone"],
      goneAt: "2025-04-02T00:00:00.000Z",
    };
    expect(await history.search("door", { chat: "Mum" })).toMatchObject([{ flags: [] }, { flags: [] }, gone]);
    expect(await history.list({ chat: "Mum" })).toMatchObject([gone, {}, {}]);
    expect([await history.get("G1"), history.chat(MUM)]).toMatchObject([
      gone,
      { messageCount: 3, firstMessageAt: minute(1).toISOString() },
    ]);
    expect(await store.pull(numbered({ 1: "Door code 1234" }))).toMatchObject({
      added: 0,
      gone: 2,
      history: 2,
    });
    expect(await store.search("1234")).toMatchObject([{ flags: [], goneAt: null }]);
  });

  test("finds what an edited or unsent message used to say, which a plain search does not", async () => {
    const versions = [
      { text: "At six", at: minute(0) },
      { text: "At seven", at: minute(1) },
    ];
    const later = ({ say }) => [
      say("At seven", { guid: "G0", columns: edited(versions) }),
      say(undefined, { guid: "G1", columns: unsent(minute(2)) }),
    ];
    const store = await indexedStore(numbered({ 0: "At six", 1: "A secret" }), later, later);
    expect([
      await store.search("six"),
      await store.search("secret"),
      texts(await store.search("seven")),
    ]).toEqual([[], [], ["At seven"]]);
    expect(await store.search("six", { history: true })).toMatchObject([
      { text: "At seven", edits: [{ text: "At six" }, {}] },
    ]);
    expect(await store.search("secret", { history: true })).toMatchObject([
      { parts: [{ type: "unsent" }], edits: [{ text: "A secret" }] },
    ]);
  });

  test.each([
    ["an empty database", () => {}],
    ["no database", undefined],
  ])("survives a wiped phone with %s", async (_, wiped) => {
    const store = await indexedStore();
    await store.pull(
      ({ db, say }) =>
        say("Photo", { attachments: [db.addAttachment({ guid: "A", filename: "~/Library/SMS/a.jpg" })] }),
      { media: { "a.jpg": "jpeg" } },
    );
    await store.pull(wiped, { contacts: [] });
    const history = await store.open({ history: true });
    expect(history.chats()).toMatchObject([{ name: "Mum", messageCount: 1 }]);
    expect(await history.search("photo", { from: "Mum" })).toMatchObject([{ flags: ["gone"] }]);
    expect(`${await history.createReadStream(await history.attachment("A")).toArray()}`).toBe("jpeg");
  });

  test("stays with a conversation whose id changes", async () => {
    const store = await indexedStore(({ db, say }) =>
      say("Old", { chat: undefined, from: db.addHandle("old@example.com") }),
    );
    const contacts = [{ name: "Mum", addresses: [MUM, "old@example.com"] }, CONTACTS[1]];
    await store.pull(
      ({ db, say }) => [db.addHandle("old@example.com"), say("New", { guid: "NEW", at: minute(5) })],
      { contacts },
    );
    const history = await store.open({ history: true });
    expect(history.chats()).toMatchObject([{ id: MUM, messageCount: 2 }]);
    expect(texts(await history.search("old", { chat: "Mum" }))).toEqual(["Old"]);
  });

  test("takes in older snapshots without undoing anything newer", async () => {
    const store = await indexedStore();
    for (const messages of [
      { 1: "Word one", 2: "Word draft" },
      { 2: "Word two", 3: "Word three" },
      { 2: "Word final", 4: "Word four" },
    ])
      store.publish(numbered(messages));
    expect(await updateIndex(store.layout, { snapshotIds: [1, 2].map(store.snapshotId) })).toMatchObject({
      messages: 4,
      history: 2,
    });
    expect(
      (await store.search("word", { history: true })).map(({ text, goneAt }) => [text, goneAt?.slice(0, 10)]),
    ).toEqual([
      ["Word four", undefined],
      ["Word three", "2025-04-03"],
      ["Word final", undefined],
      ["Word one", "2025-04-02"],
    ]);
  });
});

test("an older snapshot, or a backup newer than the index, is searched as it is", async () => {
  const later = (phone) => [
    numbered({ 2: "Word edited" })(phone),
    phone.say("Word later", { at: "2025-04-01T12:00:00Z" }),
  ];
  const store = await indexedStore(numbered({ 1: "Word one", 2: "Word two" }), later);
  for (const history of [false, true])
    expect(texts(await (await opened(store.snapshotPath(1), { history })).search("word"))).toEqual([
      "Word two",
      "Word one",
    ]);
  store.publish(numbered({ 5: "Word five" }));
  expect(texts(await store.search("word"))).toEqual(["Word five"]);
  expect((await store.search("word", { history: true })).map(({ flags }) => flags.join())).toEqual([
    "gone",
    "",
    "gone",
    "gone",
  ]);
});

test("a search goes on while the index is being written", async () => {
  const store = await indexedStore(numbered({ 1: "Hello" }));
  const writer = openDatabase(store.path).exec("BEGIN EXCLUSIVE");
  const messages = await store.open();
  expect([texts(await messages.search("hello")), messages.warnings()]).toEqual([["Hello"], []]);
  writer.close();
});

test("a cancelled update leaves the index as it was", async () => {
  const store = await indexedStore(numbered({ 1: "One" }));
  const before = readFileSync(store.path);
  store.publish(numbered({ 2: "Two" }));
  const cancel = new AbortController();
  await expect(
    updateIndex(store.layout, { signal: cancel.signal, onProgress: () => cancel.abort() }),
  ).rejects.toEqual(code("CANCELLED"));
  expect(readFileSync(store.path).equals(before)).toBe(true);
});

test.each([
  ["FORMAT_TOO_NEW", (path) => changeIndex(path, "PRAGMA user_version = 3")],
  ["MALFORMED_DATA", (path) => writeFileSync(path, readFileSync(path).fill(7, 0, 4096))],
  ["MALFORMED_DATA", (path) => writeFileSync(path, readFileSync(path).fill(7, 8192))],
])("an index that gives %s is never changed, and a plain search does without it", async (expected, spoil) => {
  const store = await indexedStore(numbered({ 1: "Hello" }));
  spoil(store.path);
  const before = readFileSync(store.path);
  const messages = await store.open();
  expect([texts(await messages.search("hello")), messages.warnings()]).toMatchObject([
    ["Hello"],
    [{ kind: "unusable-index" }],
  ]);
  await expect(store.search("hello", { history: true })).rejects.toEqual(code(expected));
  await expect(store.pull(numbered({ 2: "More" }))).rejects.toEqual(code(expected));
  await expect(forget(store.layout, undefined)).rejects.toEqual(code(expected));
  expect(readFileSync(store.path).equals(before)).toBe(true);
});

test.skipIf(process.platform === "win32")(
  "the index is a private file, with its checksum and its lock",
  async () => {
    const { path, layout } = await indexedStore(numbered({ 1: "Hello" }));
    expect([statSync(path).mode & 0o777, readdirSync(layout.state).sort()]).toEqual([
      0o600,
      ["messages.db", "messages.db.checksum", "messages.lock"],
    ]);
  },
);

describe("forgetting", () => {
  const filler = Object.fromEntries(Array.from({ length: 300 }, (_, i) => [i + 10, `Filler ${i}`]));
  const first = (phone) => {
    numbered({ ...filler, 1: "Zqxjk 灯塔下", 2: "Wvuyt" })(phone);
    phone.say("Stranger", { chat: undefined, from: phone.db.addHandle("stranger@example.com") });
  };
  const second = (phone) => [
    numbered(filler)(phone),
    phone.say(undefined, { guid: "G2", at: minute(2), columns: unsent(minute(3)) }),
  ];

  test("leaves no trace of the history in the file, and older snapshots do not bring it back", async () => {
    const store = await indexedStore(first, second);
    const traces = () =>
      ["Zqxjk", "zqx", "xjk", "灯塔", "wvu", "stranger@"].filter((word) =>
        readFileSync(store.path).includes(word),
      );
    expect(traces()).toHaveLength(6);
    expect(await forget(store.layout, undefined)).toEqual({ gone: 2, present: 0, lostVersions: 1 });
    expect([traces(), existsSync(join(store.layout.state, "messages.db-journal"))]).toEqual([[], false]);
    expect(await updateIndex(store.layout, { snapshotIds: [store.snapshotId(1)] })).toMatchObject({
      added: 0,
      history: 0,
    });
    expect(await store.search("filler", { history: true })).toHaveLength(300);
  });

  test("can pick messages, and those still on the phone are found as before", async () => {
    const store = await indexedStore(first, second);
    expect(
      await forget(store.layout, {
        select: () => ({ chatIds: [MUM], until: +minute(11) }),
        terms: undefined,
      }),
    ).toEqual({ gone: 1, present: 2, lostVersions: 0 });
    expect(await store.search("filler")).toHaveLength(300);
    expect(await updateIndex(store.layout, {})).toMatchObject({ added: 2, history: 1 });
    expect([
      await store.search("wvuyt", { history: true }),
      texts(await store.search("stranger", { history: true })),
    ]).toEqual([[], ["Stranger"]]);
  });
});
