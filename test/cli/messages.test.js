import { existsSync, readdirSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { DELETED_WORD } from "../../mocks/personal/index.js";
import { replyTo, TAPBACK, tapback } from "../../mocks/personal/payloads.js";
import { backupWith, testStore } from "../messages/support.js";
import { hashTree, PASSWORD } from "../support/backup-fixture.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { simulate } from "../support/simulator.js";

const messages = (args, options) => ibackup(["messages", ...args], options);
const json = async (args, options) => JSON.parse((await messages([...args, "--json"], options)).stdout);

function phone({ db, say, coach, chats }) {
  const guid = say("Café at noon?\n2025-01-01 00:00  Forged\x1b[2J");
  say("Liked", { from: undefined, columns: tapback(guid, TAPBACK.like) });
  say("Yes -5 degrees", { from: undefined, columns: replyTo(guid) });
  say("The plan", {
    chat: chats.team,
    from: coach,
    attachments: [db.addAttachment({ transfer_name: "plan.pdf" })],
  });
}

describe("reading", () => {
  const backup = backupWith(phone);

  test("chats lists the conversations", async () => {
    expect((await messages(["chats", backup])).stdout.split("\n")).toEqual([
      "NAME  KIND    MESSAGES  LAST              ID",
      "Team  group          1  2025-03-01 12:03  chat1",
      "Mum   direct         2  2025-03-01 12:02  +12025550101",
      "",
    ]);
    expect(await json(["chats", backup, "--person", "coach"])).toMatchObject([{ id: "chat1" }]);
  });

  test("show prints a conversation, whose text can neither drive the terminal nor forge a message", async () => {
    expect(
      (await messages(["show", backup, "mum", "--me", "Captain", "--timezone", "Asia/Tokyo"])).stdout.split(
        "\n",
      ),
    ).toEqual([
      "Mum (2 messages), times in Asia/Tokyo",
      "",
      "2025-03-01 21:00  Mum",
      "    Café at noon?",
      "    2025-01-01 00:00  Forged\\u001b[2J",
      "    👍 Captain",
      "",
      "2025-03-01 21:02  Captain",
      "    > Mum: Café at noon? 2025-01-01 00:00  Forged\\u001b[2J",
      "    Yes -5 degrees",
      "",
    ]);
    expect(await json(["show", backup, "--chat", "Mum", "--limit", "1"])).toMatchObject([
      { text: "Yes -5 degrees" },
    ]);
  });

  test("search gives an array of messages, and --until takes in its whole day", async () => {
    expect(await json(["search", backup, "CAFE", "--until", "1 March 2025"])).toMatchObject([
      { senderName: "Mum", reactions: [{ emoji: "👍" }] },
    ]);
    expect(await json(["search", backup, "cafe", "--since", "2025-03-02"])).toEqual([]);
    expect((await messages(["search", backup, "--", "-5"])).stdout).toMatch(
      /^2025-03-01 12:02 {2}Me to Mum\n/,
    );
  });

  test("--history without an index says so, and still searches", async () => {
    const { stdout, stderr } = await messages(["search", backup, "cafe", "--history", "--json"]);
    expect([JSON.parse(stdout).length, stderr]).toEqual([1, expect.stringContaining("has no lasting index")]);
  });

  test("stats counts, and lists the missing files", async () => {
    const { stdout } = await messages(["stats", backup]);
    expect(stdout).toMatch(/Messages: +3 \(1 sent, 2 received\)/);
    expect(stdout).toContain("plan.pdf: never downloaded");
  });

  test.each([
    [["show", backup], 2, "none was named"],
    [["show", backup, "Dad"], 40, 'No conversation fits "Dad"'],
    [["search", backup, "x", "--since", "03/04/2025"], 2, "ambiguous: 3 April or 4 March"],
    [["chats", backup, "--contacts", "nowhere"], 40, "no address book"],
    [["index", backup], 2, "only a store keeps an index"],
  ])("bad input %# is explained", async (args, code, words) => {
    expect(await messages(args)).toMatchObject({ code, stdout: "", stderr: expect.stringContaining(words) });
  });
});

test("an encrypted backup is searched without leaving anything, and its index is sealed", async () => {
  const { layout, publish } = testStore();
  publish(phone, { password: PASSWORD });
  const before = hashTree(layout.store);
  const env = { BACKUP_PASSWORD: PASSWORD, TMPDIR: scratch() };
  expect(await json(["search", layout.published, "cafe"], { env })).toHaveLength(1);
  expect([hashTree(layout.store), readdirSync(env.TMPDIR)]).toEqual([before, []]);
  expect(await messages(["index", layout.published], { env })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("The sealed index has"),
  });
  expect(await json(["forget", layout.published, "--all", "--yes"])).toMatchObject({ removed: true });
  expect(existsSync(layout.messageIndex)).toBe(false);
});

test("pulls keep a deleted message for --history until it is forgotten", async () => {
  const { phone: simulated } = await simulate();
  const dir = ["--dir", scratch()];
  const search = (...more) => json(["search", simulated.udid, DELETED_WORD, ...dir, ...more]);
  expect((await ibackup(["pull", ...dir])).code).toBe(0);
  simulated.content.change({ messages: true });
  expect((await ibackup(["pull", ...dir])).code).toBe(0);
  expect([await search(), await search("--history")]).toMatchObject([[], [{ flags: ["gone"] }]]);
  expect(await messages(["forget", simulated.udid, ...dir])).toMatchObject({ code: 7 });
  expect(await json(["forget", simulated.udid, ...dir, "--dry-run"])).toMatchObject({
    gone: 1,
    dryRun: true,
  });
  expect(await json(["forget", simulated.udid, DELETED_WORD, ...dir, "--yes"])).toMatchObject({
    gone: 1,
    present: 0,
  });
  expect(await search("--history")).toEqual([]);
});
