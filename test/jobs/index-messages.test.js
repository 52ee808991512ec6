import { existsSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { indexAfterPull } from "../../src/jobs/message-index/client.js";
import { removeIndex } from "../../src/messages/index/forget.js";
import { opened, testStore, texts } from "../messages/support.js";
import { PASSWORD } from "../support/backup-fixture.js";

const saying =
  (text) =>
  ({ say }) =>
    say(text, { guid: text });
const skipped = (reason) => ({ status: "skipped", reason });
const password = PASSWORD;

test("a backup is indexed once, and one without messages not at all", async () => {
  const { layout, publish } = testStore();
  publish(undefined);
  expect([await indexAfterPull(layout), existsSync(layout.messageIndex)]).toEqual([
    skipped("no-messages"),
    false,
  ]);
  publish(saying("Hello"));
  expect(await indexAfterPull(layout)).toEqual({
    status: "updated",
    added: 1,
    changed: 0,
    gone: 0,
    messages: 1,
    history: 0,
    imported: 0,
    sealed: false,
  });
  expect(await indexAfterPull(layout)).toEqual(skipped("unchanged"));
});

test("once the phone encrypts, nothing new is stored in the clear, and a pull with the password seals the index", async () => {
  const { layout, publish } = testStore();
  publish(saying("Plain words"));
  await indexAfterPull(layout);
  publish(saying("Secret words"), { password });
  expect(await indexAfterPull(layout)).toEqual(skipped("encrypted"));
  const messages = await opened(layout.published, { password, history: true });
  expect(texts(await messages.search("words")).sort()).toEqual(["Plain words", "Secret words"]);
  expect(readFileSync(layout.messageIndex).includes("Secret")).toBe(false);

  expect(await indexAfterPull(layout, { password })).toMatchObject({
    sealed: true,
    warning: expect.stringContaining("now sealed"),
  });
  expect([await indexAfterPull(layout), readFileSync(layout.messageIndex).includes("words")]).toEqual([
    skipped("unchanged"),
    false,
  ]);
  publish(saying("More words"), { password });
  expect(await indexAfterPull(layout)).toEqual(skipped("no-password"));
  await expect(indexAfterPull(layout, { password: "wrong" })).rejects.toMatchObject({
    code: "WRONG_PASSWORD",
  });
  expect(await indexAfterPull(layout, { password })).toMatchObject({ added: 1, history: 2 });

  await removeIndex(layout);
  expect([await indexAfterPull(layout), existsSync(layout.messageIndex)]).toEqual([
    skipped("encrypted"),
    false,
  ]);
});

test("a cancelled update says so, and the next one does the work", async () => {
  const { layout, publish } = testStore();
  publish(saying("Hello"));
  const cancel = new AbortController();
  const running = indexAfterPull(layout, { signal: cancel.signal });
  cancel.abort();
  await expect(running).rejects.toMatchObject({ code: "CANCELLED" });
  expect(await indexAfterPull(layout)).toMatchObject({ added: 1 });
});
