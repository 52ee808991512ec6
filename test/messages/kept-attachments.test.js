import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Unlocker } from "../../src/backup/keys/unlocker.js";
import { knownIndexDamage } from "../../src/jobs/message-index/damage.js";
import { updateIndex } from "../../src/jobs/message-index/update.js";
import { check, repair } from "../../src/messages/index/check.js";
import { forget, removeIndex } from "../../src/messages/index/forget.js";
import { keptOnDisk } from "../../src/messages/index/kept-files.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { scratch } from "../support/scratch.js";
import { contentOf, opened, testStore, withPhoto } from "./support.js";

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
  expect(readdirSync(aside, { recursive: true }).filter((name) => name.length > 64)).toHaveLength(2);
  await removeIndex(layout);
  expect([existsSync(aside), existsSync(join(layout.state, "messages.files"))]).toEqual([false, false]);
});
