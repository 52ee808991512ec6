import { cpSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { indexAfterPull } from "../../src/jobs/message-index/client.js";
import { ibackup, jsonLines } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { opened, testStore, texts } from "./support.js";

const fixture = (name) => join(import.meta.dirname, "../fixtures/messages", name);
const found = async (name, filter) => texts(await (await opened(fixture(name))).list(filter)).filter(Boolean);

test("a photo that only the old phone has is in the export", async () => {
  const out = scratch();
  const messages = await opened(fixture("two-phones/new"), { merge: [fixture("two-phones/old")] });
  const { path, missingAttachments } = await messages.export({ format: "jsonl", out });
  const [photo] = jsonLines(readFileSync(path, "utf8")).flatMap(({ attachments }) => attachments);
  expect(missingAttachments).toEqual([]);
  expect(readFileSync(join(out, photo.exportedPath))).toEqual(
    readFileSync(fixture("two-phones/old/Attachments/0a/10/11/IMG_1.jpeg")),
  );
});

describe("a person", () => {
  test("has the group that they were removed from", async () => {
    expect(await found("left-a-group", { person: "Mum" })).toContain("roast on sunday");
    expect((await opened(fixture("left-a-group"))).chat("chat5")).toMatchObject({
      participants: [{ name: "Ben Roe" }, { name: "Cy Lin" }],
      formerParticipants: [{ name: "Mum" }],
    });
  });

  test("is the same to a search with and without the index", async () => {
    const { layout, publish } = testStore();
    publish(({ db, say, coach, chats }) => {
      const from = db.addHandle("gone@example.com");
      say("word one", { chat: chats.team, from });
      say("word two", { chat: chats.team, from: undefined });
      say("word three", { chat: chats.coach, from: coach });
    });
    const search = async () => {
      const messages = await opened(layout.published);
      const filters = [{ person: "gone@example.com" }, { from: ["me", "Coach"] }];
      return Promise.all(filters.map(async (filter) => texts(await messages.search("word", filter))));
    };
    const expected = [
      ["word two", "word one"],
      ["word three", "word two"],
    ];
    expect(await search()).toEqual(expected);
    expect(await indexAfterPull(layout)).toMatchObject({ added: 3 });
    expect(await search()).toEqual(expected);
  });

  test.each(["Mum", "mu", "mum@example.org"])(
    "called %s has the number that another card has too",
    async (person) => {
      expect(await found("two-cards", { person })).toEqual(["by phone", "by mail"]);
      expect(await found("two-cards", { person: "Jean" })).toEqual(["by phone"]);
    },
  );
});

test.each([
  [["--person", "Mum", "--person", "Ben"], 4],
  [["Mum", "--chat", "Ben Roe"], 2],
  [["--from", "Mum", "--from", "me", "--from", "Ben"], 4],
])("the repeated filter %j takes all its values", async (filter, count) => {
  const { stdout } = await ibackup(["messages", "show", fixture("left-a-group"), ...filter, "--json"]);
  expect(JSON.parse(stdout)).toHaveLength(count);
});

test("a group that shrank to the members of another stays apart from it", async () => {
  expect(await found("shrunk-group", {})).toContain("just between us three");
  const sale = await found("shrunk-group", { chat: "House sale" });
  expect(sale).toHaveLength(1);
  expect(sale).not.toContain("just between us three");
});

describe("odd rows", () => {
  test("a page names someone else who writes in a conversation with one person", async () => {
    const out = scratch();
    await (await opened(fixture("odd-rows"))).export({ format: "html", out });
    const bubbles = readFileSync(join(out, "chats/Mum/1.html"), "utf8").split("\n");
    expect(bubbles.find((line) => line.includes("I am not"))).toMatch(/class="sender">.*Ben Roe/);
    expect(bubbles.find((line) => line.includes("without a handle"))).toMatch(/class="sender">.*Mum/);
    expect(readFileSync(join(out, "chats/Cy Lin/1.html"), "utf8")).not.toContain('class="sender"');
  });

  test("what comes without a handle is from the conversation's one person", async () => {
    expect(await found("odd-rows", { from: "Mum" })).toContain("without a handle");
  });

  test("a filtered sender and a business have their names", async () => {
    const messages = await opened(fixture("odd-rows"));
    expect(messages.chats().map(({ name }) => name)).toEqual(["Mum", "Heron Air", "Cy Lin"]);
    expect(await messages.list({ chat: ["Cy Lin", "Heron Air"] })).toMatchObject([
      { text: "hello", senderName: "Cy Lin", sender: "+12025550103" },
      { text: "your gate has changed", senderName: "Heron Air" },
    ]);
  });

  test("a voice message is found by the transcript in its attachment's row", async () => {
    expect(await (await opened(fixture("odd-rows"))).search("quince")).toMatchObject([
      { attachments: [{ isVoiceMessage: true, description: "bring the quince jelly" }] },
    ]);
  });

  test("stats says that the folder of attachments is absent", async () => {
    const folder = scratch();
    cpSync(fixture("odd-rows"), folder, { recursive: true });
    rmSync(join(folder, "Attachments"), { recursive: true });
    const { stdout } = await ibackup(["messages", "stats", folder]);
    expect(stdout).toContain("Audio Message.caf: the folder of attachments is absent");
  });

  test("a message of 2099 is scheduled, and not called sent", async () => {
    const { stdout } = await ibackup(["messages", "show", fixture("odd-rows"), "Mum"]);
    expect(stdout).toMatch(/2099.*\[Scheduled with Send Later\]/);
  });
});
