import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Writable } from "node:stream";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { TAPBACK, tapback } from "../../../mocks/personal/payloads.js";
import { lacksSamples, lacksTool, samplePath } from "../../support/needs.js";
import { jsonLines, run } from "../../support/run.js";
import { database, exported, filesIn, phoneBackup } from "./fixtures.js";

const saying = (...texts) =>
  database((start) => {
    const { chat, them } = start("+12025550101");
    for (const text of texts) chat.say(them, text);
  });

describe("every format", () => {
  const damaged = database((start) => {
    const { chat, them } = start("+12025550101");
    chat.say(them, "before");
    chat.say(them, undefined, { attributedBody: Buffer.from("\x04\x0bstreamtyped\x88"), text: "salvaged" });
    chat.say(them, "undated", { date: 0 });
    chat.say(them, "after");
  });

  it.each(["html", "txt", "csv", "json", "jsonl"])(
    "%s outlives a damaged row and an unknown date",
    async (format) => {
      const { out, read, result } = await exported(damaged, format);
      const content = filesIn(out)
        .filter((path) => path.endsWith(`.${format}`))
        .map(read)
        .join("");
      for (const word of ["before", "salvaged", "undated", "after"]) expect(content).toContain(word);
      expect(result).toMatchObject({ messages: 4, warnings: [{ kind: "damaged-message" }] });
      expect(read("_report.txt")).toContain(result.warnings[0].messageGuid);
    },
  );

  it.each(["html", "txt", "csv", "json", "jsonl"])(
    "%s holds nothing that the filter leaves out",
    async (format) => {
      const filter = { chat: "Family", since: new Date("2025-06-14T19:45Z") };
      const { out, read, result } = await exported(phoneBackup(), format, { filter });
      const content = filesIn(out).map(read).join("");
      expect(result).toMatchObject({ chats: 1, messages: 3, attachments: 0, missingAttachments: [] });
      expect(content).toContain("still leaks");
      expect(content).not.toMatch(/rowing boat|Coach|cabin/);
    },
  );

  it("gives the same from an encrypted backup", async () => {
    const plain = await exported(phoneBackup(), "json");
    const locked = await exported(phoneBackup({ password: "secret" }), "json", { password: "secret" });
    const contents = ({ out }) => filesIn(out).map((path) => [path, readFileSync(join(out, path), "base64")]);
    expect(contents(locked)).toEqual(contents(plain));
  });

  it("reports a stream that fails", async () => {
    const out = new Writable({
      write: (_, __, done) => done(Object.assign(new Error("full"), { code: "ENOSPC" })),
    });
    await expect(exported(saying("hello"), "txt", { out })).rejects.toMatchObject({ code: "DISK_FULL" });
  });
});

describe.skipIf(lacksSamples())("real databases", () => {
  it.each([
    ["macos15-three-messages.db", 3],
    ["macos10.15-empty.db", 0],
  ])("%s exports in every format", async (name, messages) => {
    for (const format of ["html", "txt", "csv", "json", "jsonl"]) {
      const { result } = await exported(samplePath("messages/database", name), format);
      expect(result).toMatchObject({ messages, warnings: [] });
    }
  });
});

describe("txt", () => {
  it("tells a conversation in the stated time zone", async () => {
    const { read } = await exported(phoneBackup(), "txt", { timeZone: "america/new_york" });
    expect(read("Dad.txt")).toContain("Times are in America/New_York.");
    expect(read("Dad.txt")).toContain("\n2024-11-02 10:20:00  Dad (SMS)\n  Hardly any signal up here.");
    expect(read("Dad.txt")).toContain(
      "(Earlier version, 2025-06-13 12:05:00: Can you bring the fishing rids?)",
    );
    expect(read("Family.txt")).toMatch(
      /\(File: attachments\/Family\/IMG_0001-\w+\.PNG\)\n {2}\(Reactions: ❤️ Mum, 😍 Me\)/,
    );
    expect(read("Family.txt")).toContain("(Reply to Grandma: Oh, how beautiful.");
  });

  it("lets no text pass for another message or reach a terminal raw", async () => {
    const { read } = await exported(saying("a\r2025-01-01 12:00:00  Me\n\x1b[2J"), "txt");
    expect(read("+12025550101.txt")).toContain("  a\n  2025-01-01 12:00:00  Me\n  \\u001b[2J\n");
  });
});

describe.skipIf(lacksTool("python3"))("csv, read by Python", () => {
  async function rowsOf(from, options) {
    const { result } = await exported(from, "csv", options);
    const script =
      "import csv,json,sys; print(json.dumps(list(csv.DictReader(open(sys.argv[1],encoding='utf-8-sig',newline='')))))";
    return JSON.parse((await run("python3", ["-c", script, result.path])).stdout);
  }

  it("keeps quotes, commas and line breaks, after a byte order mark", async () => {
    const texts = ['say "hi", then', "one\ntwo\r\nthree\rfour", "crème 湖 🎣"];
    const rows = await rowsOf(saying(...texts), { timeZone: "+05:30" });
    expect(rows.map((row) => row.Text)).toEqual(texts);
    expect(rows[0]).toMatchObject({
      Date: "2025-01-01 17:30:00",
      "Time zone": "UTC+05:30",
      Direction: "Received",
    });
    expect((await exported(saying("a"), "csv")).read("messages.csv")).toMatch(
      /^\uFEFF"Conversation",.*\r\n.*\r\n$/,
    );
  });

  it("has no formulas", async () => {
    const texts = ["=1+1", "+1", "-1", "@SUM(A1)", "  =1", "\t=1", "＝1"];
    const rows = await rowsOf(saying(...texts));
    expect(rows.map((row) => row.Text)).toEqual(texts.map((text) => `'${text}`));
    expect(rows[0]).toMatchObject({ Conversation: "'+12025550101", Sender: "'+12025550101" });
  });

  it("continues a text that is too long for a cell", async () => {
    const text = `a${"🎣".repeat(30_000)}`;
    const rows = await rowsOf(saying(text));
    expect(rows.map((row) => row.Text).join("")).toBe(text);
    expect(Math.max(...rows.map((row) => row.Text.length))).toBeLessThan(32_767);
    expect(rows.map((row) => row.Notes)).toEqual(["", "Continued"]);
  });
});

describe("json and jsonl", () => {
  it("keep any text exactly", async () => {
    const texts = fc.sample(fc.string({ unit: "binary", minLength: 1 }), 1200);
    const from = saying(...texts);
    const tree = JSON.parse((await exported(from, "json")).read("messages.json"));
    expect(tree.chats[0].messages.map((message) => message.text)).toEqual(texts);
    expect(jsonLines((await exported(from, "jsonl")).read("messages.jsonl"))).toEqual(tree.chats[0].messages);
  });

  it("json lists orphans, and counts what it holds", async () => {
    const from = database((start, builder) => {
      const { chat, them } = start("+12025550101");
      chat.say(them, "filed");
      chat.say(them, "Loved", tapback("GONE", TAPBACK.love));
      builder.addMessage({ guid: "ORPHAN", at: "2025-02-01", body: "unfiled" });
    });
    const tree = JSON.parse((await exported(from, "json")).read("messages.json"));
    expect(tree.orphans).toMatchObject({
      messages: ["ORPHAN"],
      reactions: [{ targetGuid: "GONE", emoji: "❤️" }],
    });
    expect(
      tree.chats.map(({ id, messageCount, lastMessageAt }) => [id, messageCount, lastMessageAt]),
    ).toEqual([
      ["unfiled", 1, "2025-02-01T00:00:00.000Z"],
      ["+12025550101", 1, "2025-01-01T12:00:00.000Z"],
    ]);
  });

  it("json is whole when no message fits", async () => {
    const { read } = await exported(saying("a"), "json", { filter: { since: new Date("2030-01-01") } });
    expect(JSON.parse(read("messages.json"))).toMatchObject({ chats: [], warnings: [] });
  });
});
