import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { unsent } from "../../mocks/personal/payloads.js";
import { Unlocker } from "../../src/backup/keys/unlocker.js";
import { indexForPruning } from "../../src/jobs/message-index/before-pruning.js";
import { knownIndexDamage } from "../../src/jobs/message-index/damage.js";
import { updateIndex } from "../../src/jobs/message-index/update.js";
import { check, repair } from "../../src/messages/index/check.js";
import { forget, removeIndex } from "../../src/messages/index/forget.js";
import { keptOnDisk } from "../../src/messages/index/kept-files.js";
import { listSnapshots } from "../../src/store/snapshots.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { scratch } from "../support/scratch.js";
import { contentOf, minute, opened, testStore, withPhoto } from "./support.js";

const keptIn = (layout) => [...keptOnDisk(layout.messageIndex)].map(([, path]) => path);

/** A store in which only the index has "Gone" and its Live Photo. */
async function afterLoss({ password, ...options } = {}) {
  const { layout, publish } = testStore();
  for (const [fill, more] of [withPhoto("Gone", { password }), [() => {}, { password }]]) {
    publish(fill, more);
    await updateIndex(layout, { password, ...options });
  }
  rmSync(layout.snapshots, { recursive: true });
  const photo = async () => {
    const messages = await opened(layout.published, { password, history: true });
    return [messages, (await messages.get("Gone")).attachments[0]];
  };
  return { layout, publish, photo };
}

test.each([undefined, "secret"])(
  "outlast their message and its snapshots, until forgotten (password: %s)",
  async (password) => {
    const { layout, photo } = await afterLoss({ password });
    const [messages, attachment] = await photo();
    expect(await contentOf(messages, attachment)).toBe("Picture of Gone");
    expect(await contentOf(messages, attachment.liveVideo)).toBe("Film of Gone");
    const bytes = password ? 32 : 27;
    expect((await messages.stats()).kept).toEqual({ files: 2, bytes, ownBytes: bytes });
    await forget(layout, undefined, { unlocker: new Unlocker(password) });
    expect(keptIn(layout)).toEqual([]);
  },
);

test("are not kept if the owner says so", async () => {
  const { layout, publish, photo } = await afterLoss({ indexAttachments: false });
  expect([(await photo())[1].missing, keptIn(layout)]).toEqual(["not-found", []]);
  for (const indexAttachments of [true, false]) {
    publish(...withPhoto("Here"));
    await updateIndex(layout, { indexAttachments });
    expect(keptIn(layout)).toHaveLength(indexAttachments ? 2 : 0);
  }
});

test("stand in for a file that the phone has moved to iCloud", async () => {
  const { layout, publish } = testStore();
  const [fill, options] = withPhoto("Here");
  for (const more of [options, {}]) {
    publish(fill, more);
    await updateIndex(layout, {});
  }
  rmSync(layout.snapshots, { recursive: true });
  const messages = await opened(layout.published);
  expect(await contentOf(messages, await messages.attachment("Here photo"))).toBe("Picture of Here");
});

test.each([undefined, "secret"])(
  "take no room while a backup has them, also after a full one (password: %s)",
  async (password) => {
    const world = await phoneAndStore({ personal: true, password, bulk: { count: 0, size: 0 } });
    for (const full of [false, true]) {
      await world.pull({ index: true, password, full, retention: { keepLast: 1 } });
      const kept = keptIn(world.layout);
      expect(kept.length).toBeGreaterThan(2);
      expect(kept.filter((path) => statSync(path).nlink < 2)).toEqual([]);
    }
    expect([world.said("warning"), (await check(world.layout)).status]).toEqual([[], "sound"]);
  },
);

test.each([
  ["a changed byte", undefined, (path) => writeFileSync(path, readFileSync(path).fill(1, 0, 1))],
  ["a changed byte", "secret", (path) => writeFileSync(path, readFileSync(path).fill(1, 0, 1))],
  ["deletion", "secret", rmSync],
])("show %s to a check without the password (%s), and are mended from a copy", async (_, password, spoil) => {
  const { layout, photo } = await afterLoss({ password });
  const copy = scratch();
  cpSync(layout.state, copy, { recursive: true });
  for (const path of keptIn(layout)) spoil(path);
  expect(await check(layout)).toMatchObject({
    status: "damaged",
    message: expect.stringContaining("2 attachments"),
  });
  expect([await repair(layout, []), knownIndexDamage(layout)]).toEqual([
    0,
    expect.stringContaining("2 attachments"),
  ]);
  await expect(photo().then((found) => contentOf(...found))).rejects.toEqual(
    failure(spoil === rmSync ? "NOT_FOUND" : "BACKUP_DAMAGED"),
  );
  expect([await repair(layout, [copy]), knownIndexDamage(layout)]).toEqual([2, undefined]);
  expect(await contentOf(...(await photo()))).toBe("Picture of Gone");
});

test("are set aside when a lost index is begun anew, and removed with the index", async () => {
  const { layout } = await afterLoss();
  rmSync(layout.messageIndex);
  const warnings = [];
  await updateIndex(layout, { mayStartOver: true, onWarning: (message) => warnings.push(message) });
  const [, aside] = /are now in (.*)\.$/.exec(warnings.at(-1));
  expect(readdirSync(aside)).toHaveLength(2);
  await removeIndex(layout);
  expect([existsSync(aside), existsSync(join(layout.state, "messages.files"))]).toEqual([false, false]);
});

test("are set aside when an older copy of the index is put back", async () => {
  const { layout, publish } = testStore();
  publish(() => {});
  await updateIndex(layout, {});
  const older = ["", ".checksum"].map((end) => [
    layout.messageIndex + end,
    readFileSync(layout.messageIndex + end),
  ]);
  for (const backup of [withPhoto("Gone"), [() => {}]]) {
    publish(...backup);
    await updateIndex(layout, {});
  }
  for (const [path, bytes] of older) writeFileSync(path, bytes);
  const warnings = [];
  await updateIndex(layout, { onWarning: (message) => warnings.push(message) });
  expect(readdirSync(/are now in (.*)\.$/.exec(warnings[0])[1])).toHaveLength(2);
});

/** One message with a picture called image.png for each of these contents. Null is one that the phone lacks. */
const withNamesakes = (...contents) => [
  ({ db, say }) => {
    const attachments = contents.map((_, i) =>
      db.addAttachment({ guid: `at_${i}`, filename: `~/Library/SMS/${i}/image.png` }),
    );
    say("Look", { guid: "G", attachments });
  },
  {
    media: Object.fromEntries(
      contents.flatMap((content, i) => (content ? [[`${i}/image.png`, content]] : [])),
    ),
  },
];

test("never stand in for another file of the same name", async () => {
  const { layout, publish } = testStore();
  publish(...withNamesakes("First", null));
  await updateIndex(layout, {});
  const { attachments } = await (await opened(layout.published)).get("G");
  expect(attachments.map(({ missing }) => missing)).toEqual([null, "not-found"]);
});

test("give the history the original of which the phone has only a preview left", async () => {
  const { layout, publish } = testStore();
  for (const content of ["The whole picture", "Small"]) {
    publish(...withNamesakes(content));
    await updateIndex(layout, {});
  }
  rmSync(layout.snapshots, { recursive: true });
  const messages = await opened(layout.published, { history: true });
  expect(await contentOf(messages, await messages.attachment("at_0"))).toBe("The whole picture");
});

test("are forgotten if they were unsent, while those that the phone shows stay", async () => {
  const { layout, publish } = testStore();
  const [[sent, { media }], [stays, more]] = [withNamesakes("Regretted"), withPhoto("Stays")];
  publish((phone) => [sent(phone), stays(phone)], { media: { ...media, ...more.media } });
  await updateIndex(layout, {});
  publish((phone) => [phone.say(undefined, { guid: "G", columns: unsent(minute(1)) }), stays(phone)], more);
  await updateIndex(layout, {});
  expect(await forget(layout, undefined)).toEqual({ gone: 0, present: 0, lostVersions: 1 });
  expect(
    keptIn(layout)
      .map((path) => readFileSync(path, "utf8"))
      .sort(),
  ).toEqual(["Film of Stays", "Picture of Stays"]);
});

test("that are known to be damaged are mended from a snapshot before that is pruned", async () => {
  const world = await phoneAndStore({ personal: true, bulk: { count: 0, size: 0 } });
  for (let time = 0; time < 2; time++) await world.pull({ index: true, full: true });
  rmSync(keptIn(world.layout)[0]);
  expect((await check(world.layout)).status).toBe("damaged");
  await indexForPruning(world.layout, [listSnapshots(world.layout).at(-1).id], {});
  expect((await check(world.layout)).status).toBe("sound");
});
