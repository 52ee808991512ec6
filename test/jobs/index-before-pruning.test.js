import { hash } from "node:crypto";
import fs, { existsSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { syncBuiltinESMExports } from "node:module";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { indexForPruning } from "../../src/jobs/message-index/before-pruning.js";
import { indexBeforePruning } from "../../src/jobs/message-index/client.js";
import { updateIndex } from "../../src/jobs/message-index/update.js";
import { check } from "../../src/messages/index/check.js";
import { forget, removeIndex } from "../../src/messages/index/forget.js";
import { writeIndex } from "../../src/messages/index/write-index.js";
import { contentOf, opened, testStore, withPhoto } from "../messages/support.js";
import { flipBit, PASSWORD as password, payloadPath } from "../support/backup-fixture.js";

const SMS = hash("sha1", "HomeDomain-Library/SMS/sms.db");
const saying =
  (...words) =>
  ({ say }) =>
    words.map((text) => say(text, { guid: text }));
const told = (id, hold, reason) => ({ id, hold, reason: expect.stringMatching(reason) });

/** A store with these backups, none of them indexed. */
function storeWith(...backups) {
  const store = testStore();
  const { layout } = store;
  for (const words of backups) store.publish(saying(...words));
  const prepare = (days, options = {}) => indexForPruning(layout, days.map(store.snapshotId), options);
  const gone = async (options) => {
    const messages = await (await opened(layout.published, { ...options, history: true })).list();
    return Object.fromEntries(
      messages.filter(({ goneAt }) => goneAt).map(({ text, goneAt }) => [text, goneAt.slice(0, 10)]),
    );
  };
  return { ...store, prepare, gone, smsOf: (day) => join(store.snapshotPath(day), SMS.slice(0, 2), SMS) };
}

test("a snapshot that was never indexed is taken in, each message gone since the first backup without it", async () => {
  const { layout, snapshotId, gone } = storeWith(["One", "Two", "Three"], ["Two", "Three"], ["Three"]);
  expect(await indexBeforePruning(layout, [snapshotId(1)])).toEqual([]);
  rmSync(layout.snapshots, { recursive: true });
  expect(await gone()).toEqual({ One: "2025-04-02", Two: "2025-04-03" });
});

test("one that is in the index needs no password and no write, and one that is not is held without it", async () => {
  const { layout, publish, prepare, snapshotId, gone } = storeWith();
  publish(saying("One"), { password });
  await updateIndex(layout, { password });
  publish(saying("Two"), { password });
  publish(saying("Three"), { password });
  await updateIndex(layout, { password });
  const before = readFileSync(layout.messageIndex);
  expect([await prepare([1]), readFileSync(layout.messageIndex).equals(before)]).toEqual([[], true]);
  for (const options of [{}, { password: "wrong" }])
    expect(await prepare([1, 2], options)).toEqual([told(snapshotId(2), true, "password.*messages index")]);
  expect(await prepare([1, 2], { password })).toEqual([]);
  expect(Object.keys(await gone({ password })).sort()).toEqual(["One", "Two"]);
});

test("without a password, encrypted snapshots may go and leave nothing in the clear, while plain ones are taken in", async () => {
  const { layout, publish, prepare, gone } = storeWith(["Plain"]);
  publish(saying("Secret"), { password });
  publish(saying("Secret too"), { password });
  expect([await prepare([2]), existsSync(layout.messageIndex)]).toEqual([[], false]);
  expect(await prepare([1, 2])).toEqual([]);
  expect(readFileSync(layout.messageIndex).includes("Secret")).toBe(false);
  expect(await gone({ password })).toEqual({ Plain: "2025-04-02" });

  expect(await prepare([1, 2], { password })).toEqual([]);
  expect(readFileSync(layout.messageIndex).includes("Plain")).toBe(false);
  expect(await gone({ password })).toEqual({ Plain: "2025-04-02", Secret: "2025-04-03" });
});

test("with leave for a plain index but no password, a plain snapshot is taken in although the newest cannot be", async () => {
  const { layout, publish, prepare, gone } = storeWith(["Plain"]);
  await writeIndex(layout, async (index) =>
    index.exec("INSERT INTO state VALUES ('keeps-encrypted', 'yes')"),
  );
  publish(saying("Later"), { password });
  expect(await prepare([1])).toEqual([]);
  expect(await gone({ password })).toHaveProperty("Plain");
});

test("a lost index holds every snapshot, also those that it had", async () => {
  const { layout, prepare, snapshotId } = storeWith(["One"], ["Two"]);
  await prepare([1]);
  truncateSync(layout.messageIndex);
  expect(await prepare([1])).toEqual([told(snapshotId(1), true, /is empty.*--repair/)]);
});

test.each([
  ["garbled", (path) => writeFileSync(path, readFileSync(path).fill(7))],
  ["emptied", (path) => truncateSync(path)],
  ["deleted", (path) => rmSync(path)],
  ["cut short", (path) => truncateSync(path, readFileSync(path).length >> 1)],
  [
    "without a page of messages",
    (path) => {
      const bytes = readFileSync(path);
      const page = bytes.indexOf("Filler 150") & ~4095;
      writeFileSync(path, bytes.fill(7, page, page + 4096));
    },
  ],
])("a snapshot whose sms.db is %s may go, but that is said", async (_, spoil) => {
  const many = ({ say }) => Array.from({ length: 200 }, (_, i) => say(`Filler ${i}`));
  const { publish, prepare, snapshotId, smsOf, gone } = storeWith(["One"]);
  publish(many);
  publish(saying("Three"));
  spoil(smsOf(2));
  for (let time = 0; time < 2; time++)
    expect(await prepare([1, 2])).toEqual([told(snapshotId(2), false, /are lost/)]);
  expect(await gone()).toHaveProperty("One");
});

test("after forget --all, pruning takes in only the snapshots made since", async () => {
  const { layout, publish, prepare, gone } = storeWith(["One"], ["Two"]);
  await prepare([1]);
  await removeIndex(layout);
  expect([await prepare([1]), existsSync(layout.messageIndex)]).toEqual([[], false]);
  publish(saying("Three"));
  publish(saying("Four"));
  expect([await prepare([1, 2, 3]), await gone()]).toEqual([[], { Three: "2025-04-04" }]);
});

test("forgetting the history also covers snapshots that were never indexed", async () => {
  const { layout, prepare, gone } = storeWith(["One"], ["Two"]);
  await updateIndex(layout, {});
  await forget(layout, undefined);
  expect([await prepare([1]), await gone()]).toEqual([[], {}]);
});

test("a forgotten message stays out of an index that is begun anew, and a damaged list of them holds snapshots", async () => {
  const { layout, prepare, gone, snapshotId } = storeWith(["One", "Private"], ["Two"]);
  await prepare([1]);
  await forget(layout, { select: () => ({}), terms: ["private"] });
  rmSync(layout.messageIndex);
  await updateIndex(layout, { mayStartOver: true });
  expect([await prepare([1]), await gone()]).toEqual([[], { One: "2025-04-02" }]);
  truncateSync(join(layout.state, "messages.forgotten"), 20);
  expect(await prepare([1])).toEqual([told(snapshotId(1), true, /forgotten messages/)]);
  expect(await check(layout)).toEqual({
    status: "damaged",
    message: expect.stringMatching(/forgotten messages/),
  });
});

test("a snapshot is held if the index that took it in has decayed since", async () => {
  const { layout, prepare, snapshotId } = storeWith(["One"], ["Two"]);
  expect(await prepare([1])).toEqual([]);
  flipBit(layout.messageIndex, readFileSync(layout.messageIndex).indexOf("One"));
  expect(await prepare([1])).toEqual([told(snapshotId(1), true, /recorded checksum/)]);
});

const pictureOf = (folder) => payloadPath(folder, "MediaDomain", "Library/SMS/One/IMG.jpeg");
async function pictureAfterPruning(layout, options) {
  rmSync(layout.snapshots, { recursive: true });
  const messages = await opened(layout.published, { ...options, history: true });
  return contentOf(messages, await messages.attachment("One photo"));
}

test("a snapshot gives up an attachment whose path the phone has dropped since", async () => {
  const { layout, publish, prepare } = storeWith();
  publish(...withPhoto("One"));
  publish(({ db, say }) =>
    say("One", { guid: "One", attachments: [db.addAttachment({ guid: "One photo", filename: null })] }),
  );
  expect([await prepare([1]), await pictureAfterPruning(layout)]).toEqual([[], "Picture of One"]);
});

/** Has the disk fail to give this file, until the function that this gives is called. */
function refuse(path) {
  const { openSync } = fs;
  const spy = vi.spyOn(fs, "openSync").mockImplementation((name, ...rest) => {
    if (name === path) throw Object.assign(new Error("EIO: refused"), { code: "EIO" });
    return openSync(name, ...rest);
  });
  const restore = () => void [spy.mockRestore(), syncBuiltinESMExports()];
  syncBuiltinESMExports();
  onTestFinished(restore);
  return restore;
}

test.each([
  ["an attachment", pictureOf],
  ["its database", (folder) => join(folder, SMS.slice(0, 2), SMS)],
])("a snapshot is held while the disk does not give %s", async (_, fileIn) => {
  const { layout, publish, prepare, snapshotId, snapshotPath } = storeWith();
  publish(...withPhoto("One", { password }));
  publish(saying("Two"), { password });
  const restore = refuse(fileIn(snapshotPath(1)));
  expect(await prepare([1], { password })).toEqual([told(snapshotId(1), true, /EIO/)]);
  restore();
  expect([await prepare([1], { password }), await pictureAfterPruning(layout, { password })]).toEqual([
    [],
    "Picture of One",
  ]);
});

test("an attachment that an update could not read is taken in before its snapshot goes", async () => {
  const { layout, publish, prepare } = storeWith();
  publish(...withPhoto("One"));
  const restore = refuse(pictureOf(layout.published));
  expect(await updateIndex(layout, {})).toMatchObject({ added: 1, skippedAttachments: 1 });
  restore();
  publish(saying("Two"));
  expect([await prepare([1]), await pictureAfterPruning(layout)]).toEqual([[], "Picture of One"]);
});

test("a snapshot with an attachment that is damaged for good may go, but that is said", async () => {
  const { publish, prepare, snapshotId, snapshotPath } = storeWith();
  publish(...withPhoto("One", { password }));
  publish(saying("Two"), { password });
  truncateSync(pictureOf(snapshotPath(1)), 5);
  expect(await prepare([1], { password })).toEqual([told(snapshotId(1), false, /attachments are damaged/)]);
});
