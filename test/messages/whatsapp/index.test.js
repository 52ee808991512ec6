import { linkSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import {
  BUSINESS_DOMAIN,
  buildLids,
  quoting,
  WHATSAPP_DOMAIN,
} from "../../../mocks/personal/whatsapp-builder.js";
import { Unlocker } from "../../../src/backup/keys/unlocker.js";
import { indexForPruning } from "../../../src/jobs/message-index/before-pruning.js";
import { importMessages } from "../../../src/jobs/message-index/import.js";
import { updateIndex } from "../../../src/jobs/message-index/update.js";
import { countForgettable, forget } from "../../../src/messages/index/forget.js";
import { writeState } from "../../../src/messages/index/tables.js";
import { writeIndex } from "../../../src/messages/index/write-index.js";
import { describeMessage } from "../../../src/messages/model/describe.js";
import { messagesFingerprint } from "../../../src/messages/open/apps.js";
import { WhatsAppSource } from "../../../src/messages/whatsapp/source.js";
import { payloadPath } from "../../support/backup-fixture.js";
import { contentOf, MUM, minute, opened, phoneFiles, testStore, texts } from "../support.js";
import { backupOf, LID, MUM_JID, photo, STRANGER_JID, whatsApp, withSms } from "./support.js";

/** Each text is sent in the minute of its first letter, so that it is the same message in every backup. */
const saying = (...words) =>
  whatsApp(({ say }) => {
    for (const text of words) say(text, { at: text.charCodeAt(0) });
  });

function store() {
  const made = testStore();
  const { layout } = made;
  const read = (app, more) => opened(layout.published, { app, history: true, ...more });
  return {
    ...made,
    read,
    publish: (...files) => made.publish(undefined, { files: files.flat() }),
    update: (options) => updateIndex(layout, { ...options }),
    prune: (...days) => indexForPruning(layout, days.map(made.snapshotId), {}),
    history: async (app) =>
      (await (await read(app)).list()).map(({ text, goneAt }) => (goneAt ? `${text} (gone)` : text)),
  };
}

test("the index keeps both apps, with attachments, and each is shown and counted only when chosen", async () => {
  const { layout, publish, update, read, history } = store();
  const first = ({ say }) => {
    say(undefined, photo("a", { ZTITLE: "A photo" }));
    say(undefined, { type: 4, media: { ZVCARDSTRING: "FN:B", ZVCARDNAME: "B" } });
  };
  publish(
    withSms("Old SMS"),
    whatsApp(first, { "Message/Media/a.jpg": "Pixels" }),
    whatsApp(({ say }) => say("An order"), {}, BUSINESS_DOMAIN),
  );
  expect(await update()).toMatchObject({ added: 1, messages: 1 });
  publish(withSms("New SMS"), saying("Later"));
  expect(await update({ app: "whatsapp" })).toMatchObject({ added: 1, gone: 3, messages: 4, history: 3 });
  rmSync(layout.snapshots, { recursive: true });

  expect(await history()).toEqual(["New SMS", "Old SMS (gone)"]);
  expect(await history("whatsapp")).toEqual(["A photo (gone)", "An order (gone)", "null (gone)", "Later"]);
  const all = await read("all");
  expect(
    all
      .chats()
      .map(({ id, messageCount }) => `${id} ${messageCount}`)
      .sort(),
  ).toEqual([`${MUM} 2`, `whatsapp-business:${MUM} 1`, `whatsapp:${MUM} 3`]);
  expect(await Promise.all((await all.attachments()).map((file) => contentOf(all, file)))).toEqual([
    "Pixels",
    "FN:B",
  ]);
});

test.each(["messages", "whatsapp", "all"])(
  "a search of %s finds the same through the index as without it",
  async (app) => {
    const { publish, update, read } = store();
    const stranger = ({ db, say }) => say("word by SMS", { from: db.addHandle("+12025550199") });
    const fill = ({ db, say, team }) => {
      db.insert("ZWAPROFILEPUSHNAME", { ZJID: STRANGER_JID, ZPUSHNAME: "Keeper" });
      say("word in a group", { chat: team, from: STRANGER_JID, at: 1 });
      say("word from Mum", { at: 2 });
    };
    publish(phoneFiles(stranger), whatsApp(fill));
    const search = async (history) => {
      const messages = await read(app, { history });
      return [
        await messages.search("word"),
        await messages.search("word", { chat: "Mum", from: "+12025550199" }),
      ];
    };
    const without = await search(false);
    expect(without[0]).toHaveLength({ messages: 1, whatsapp: 2, all: 3 }[app]);
    await update();
    expect([await search(false), await search(true)]).toEqual([without, without]);
  },
);

test("what an edit or a deletion overwrote is kept, and a new name is no edit", async () => {
  const { publish, update, read } = store();
  const version = (text, type, name) =>
    whatsApp(({ db, say, team }) => {
      db.insert("ZWAPROFILEPUSHNAME", { ZJID: STRANGER_JID, ZPUSHNAME: name });
      say(text);
      say(type ? undefined : "Oops", { type });
      say("I am @12025550199", { chat: team, from: STRANGER_JID });
    });
  publish(version("At six", 0, "Keeper"));
  await update();
  publish(version("At seven", 14, "Striker"));
  await update();
  const all = await (await read("whatsapp")).list();
  expect(all.map((message) => [describeMessage(message), ...texts(message.edits)])).toEqual([
    ["At seven", "At six", "At seven"],
    ["[Unsent]", "Oops"],
    ["I am @~Striker"],
  ]);
});

test("a chat stays one when its LID is resolved later", async () => {
  const { publish, update, read } = store();
  const byLid =
    (text, at) =>
    ({ db, say }) =>
      say(text, { at, chat: db.addChat(LID), from: LID });
  publish(whatsApp(byLid("Early", 0)));
  await update();
  publish(whatsApp(byLid("Late", 1), { "LID.sqlite": buildLids([[LID, MUM]]) }));
  await update();
  expect((await read("whatsapp")).chats()).toMatchObject([{ id: `whatsapp:${MUM}`, messageCount: 2 }]);
});

test("a damaged WhatsApp holds up no messages, loses none of its own, and is warned of", async () => {
  const { layout, publish, update, history } = store();
  publish(withSms("One"), saying("Kept"));
  await update();
  publish(withSms("Two"), saying("Kept"));
  writeFileSync(payloadPath(layout.published, WHATSAPP_DOMAIN, "ChatStorage.sqlite"), "damaged ".repeat(512));
  const warnings = [];
  await update({ onWarning: (text) => warnings.push(text) });
  expect([await history(), warnings]).toEqual([["Two", "One (gone)"], [expect.stringContaining("WhatsApp")]]);
  publish(withSms("Two"), saying("Kept"));
  expect(await update({ app: "whatsapp" })).toMatchObject({ added: 0, changed: 0, gone: 0, messages: 1 });
});

test("when WhatsApp's chats leave the backups, the update names the setting once, and none counts as gone", async () => {
  const { layout, publish, update, read } = store();
  const flags = async () => (await (await read("whatsapp")).list()).map((message) => message.flags);
  publish(saying("Kept"));
  await update();
  const warnings = [];
  for (const text of ["One", "Two"]) {
    publish(withSms(text), { domain: WHATSAPP_DOMAIN, path: "consumer_version", content: "1" });
    await update({ onWarning: (text) => warnings.push(text) });
  }
  expect(warnings).toEqual([expect.stringContaining("End-to-end Encrypted Backup")]);
  expect([await forget(layout, undefined, { app: "whatsapp" }), await flags()]).toMatchObject([
    { gone: 0 },
    [[]],
  ]);
  publish(withSms("The app was removed"));
  await update();
  expect(await flags()).toEqual([["gone"]]);
});

test("WhatsApp is not read again while its files stay the same, unless some of it was forgotten", async () => {
  const { layout, publish, update, snapshotPath } = store();
  publish(withSms("One"), saying("Kept"));
  await update();
  publish(withSms("Two"), saying("Kept"));
  for (const file of [
    [WHATSAPP_DOMAIN, "ChatStorage.sqlite"],
    ["HomeDomain", "Library/AddressBook/AddressBook.sqlitedb"],
  ]) {
    rmSync(payloadPath(layout.published, ...file));
    linkSync(payloadPath(snapshotPath(1), ...file), payloadPath(layout.published, ...file));
  }
  const surveys = vi.spyOn(WhatsAppSource.prototype, "people");
  expect(await update({ app: "all" })).toMatchObject({ added: 1, gone: 1, messages: 3 });
  expect(surveys).not.toHaveBeenCalled();
  surveys.mockRestore();
  await forget(layout, { select: () => ({}), terms: ["kept"] }, { app: "whatsapp" });
  expect(await update({ app: "whatsapp" })).toMatchObject({ added: 1, messages: 1 });
});

test("what is forgotten does not stay in the replies that quote it", async () => {
  const { layout, publish, update } = store();
  const fill = (withOriginal) =>
    whatsApp(({ say }) => {
      if (withOriginal) say("code zebra", { stanzaId: "A", at: 0 });
      say("code quagga", { stanzaId: "B", at: 1 });
      for (const [i, text] of ["code zebra", "code quagga", "never indexed okapi"].entries())
        say("Thanks", { at: 10 + i, media: quoting("ABC"[i], MUM_JID, text) });
    });
  for (const withOriginal of [true, false]) {
    publish(fill(withOriginal));
    await update();
  }
  const left = () =>
    ["zebra", "quagga", "okapi"].filter((word) => readFileSync(layout.messageIndex).includes(word));
  const early = { select: () => ({ until: minute(5).getTime() }), terms: undefined };
  const counts = { gone: 1, present: 1, lostVersions: 0, quotes: 2 };
  expect(await countForgettable(layout.messageIndex, early, new Unlocker(undefined), "all")).toEqual(counts);
  expect([await forget(layout, early, { app: "all" }), left()]).toEqual([counts, ["okapi"]]);
  await forget(layout, { select: () => ({}), terms: ["okapi"] }, { app: "whatsapp" });
  expect(left()).toEqual([]);
});

test("the history has each link's own picture, and a search passes over the names that nobody chose", async () => {
  const { layout, publish, update, read } = store();
  const fill = ({ db, say }) => {
    say("Two links", { type: 7 });
    for (const name of ["a", "b"])
      db.insert("ZWAMESSAGEDATAITEM", { ZMESSAGE: 1, ZTITLE: name, ZTHUMBNAILPATH: `Media/${name}.thumb` });
    say(undefined, photo("c"));
  };
  publish(whatsApp(fill, { "Message/Media/a.thumb": "Small", "Message/Media/b.thumb": "Much larger" }));
  await update();
  publish(withSms());
  await update();
  rmSync(layout.snapshots, { recursive: true });
  const messages = await read("whatsapp");
  const [{ parts }] = await messages.list();
  expect([parts.map(({ image }) => image?.size), await messages.search("photo")]).toEqual([
    [undefined, 5, 11],
    [],
  ]);
});

test("a snapshot's WhatsApp is read before pruning, though its sms.db is ruined or its messages were forgotten", async () => {
  const { layout, publish, update, prune, history, snapshotPath } = store();
  publish(withSms("One"), saying("A"));
  publish(withSms("Two"), saying("B"));
  publish(withSms("Three"), saying("C"));
  writeFileSync(payloadPath(snapshotPath(1), "HomeDomain", "Library/SMS/sms.db"), "damaged ".repeat(512));
  await update();
  expect(await prune(1)).toMatchObject([{ hold: false }]);
  expect(await history("whatsapp")).toEqual(["A (gone)", "B (gone)", "C"]);

  publish(withSms("Four"), saying("D"));
  publish(withSms("Five"), saying("E"));
  await update();
  await forget(layout, undefined);
  expect(await prune(1, 2, 3, 4)).toEqual([]);
  expect([await history(), await history("whatsapp")]).toEqual([
    ["Five"],
    ["A (gone)", "B (gone)", "C (gone)", "D (gone)", "E"],
  ]);

  publish(withSms("Six"), saying("F"));
  publish(withSms("Seven"), saying("G"));
  await update();
  expect(await forget(layout, undefined, { app: "whatsapp" })).toMatchObject({ gone: 5 });
  await prune(6);
  expect([(await history()).sort(), await history("whatsapp")]).toEqual([
    ["Five (gone)", "Seven", "Six (gone)"],
    ["G"],
  ]);
});

test("an import takes the chosen app, and says when it leaves WhatsApp behind", async () => {
  const { layout, publish, history } = store();
  publish(withSms("Now"), saying("Now"));
  const old = backupOf([withSms("Then"), saying("Before")]);
  const warnings = [];
  const take = (app) =>
    importMessages([{ path: old }], {
      store: layout.store,
      unlocker: new Unlocker(undefined),
      app,
      onWarning: (text) => warnings.push(text),
    });
  expect(await take()).toMatchObject({ messages: 2, sources: [{ added: 1 }] });
  expect([await history("whatsapp"), warnings]).toEqual([["Now"], [expect.stringContaining("--app all")]]);
  expect(await take("all")).toMatchObject({ messages: 4, sources: [{ added: 1, known: 1 }] });
  rmSync(old, { recursive: true });
  expect([await history(), await history("whatsapp"), warnings.length]).toEqual([
    ["Now", "Then"],
    ["Before", "Now"],
    1,
  ]);
});

test("an import counts a lost photo as missing, and not its thumbnail too", async () => {
  const old = backupOf([
    whatsApp(({ say }) => say(undefined, photo("a", { ZXMPPTHUMBPATH: "Media/a.thumb" }))),
  ]);
  const options = {
    store: store().layout.store,
    unlocker: new Unlocker(undefined),
    app: "whatsapp",
    newStore: true,
  };
  expect((await importMessages([{ path: old }], options)).sources).toMatchObject([{ missingAttachments: 1 }]);
});

test("a snapshot that an index took in before it knew WhatsApp is read again before it is pruned", async () => {
  const { layout, publish, prune, history } = store();
  publish(withSms(), saying("A"));
  // Three stamps for sms.db and its companions, and three for the address book's.
  const stamps = messagesFingerprint(layout.published).split(",");
  const earlier = [...stamps.slice(0, 3), ...stamps.slice(-3)].join();
  await writeIndex(layout, async (index) => writeState(index, `took ${earlier}`, "all"));
  publish(withSms(), saying("B"));
  expect(await prune(1)).toEqual([]);
  expect(await history("whatsapp")).toEqual(["A (gone)", "B"]);
});
