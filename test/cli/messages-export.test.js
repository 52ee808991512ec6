import { existsSync, readFileSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { personalFiles } from "../../mocks/personal/index.js";
import { database, phoneBackup } from "../messages/export/fixtures.js";
import { payloadPath } from "../support/backup-fixture.js";
import { ibackup, jsonLines } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const backup = phoneBackup();
const run = (...args) => ibackup(["messages", "export", ...args]);

describe("ibackup messages export", () => {
  it("writes HTML unless told otherwise, and says what to open and what is missing", async () => {
    const out = join(scratch(), "site");
    const { code, stdout, stderr } = await run(backup, "--out", out, "--timezone", "Asia/Tokyo");
    expect(code).toBe(0);
    expect(stdout).toContain(
      `with 3 attachments. Times are in Asia/Tokyo.\nOpen ${join(out, "index.html")}\n`,
    );
    expect(stderr).toMatch(/1 attachment is missing:\n {2}IMG_1962.HEIC: .*iCloud/);
  });

  it("takes the format from the extension, and filters", async () => {
    const out = join(scratch(), "coach.CSV");
    const { stdout } = await run(backup, "--out", out, "--chat", "coach", "--me", "Owner", "--json");
    expect(JSON.parse(stdout)).toMatchObject({ path: out, chats: 1, messages: 2 });
    expect(readFileSync(out, "utf8")).toContain('"Sent","Owner"');
  });

  it("keeps control characters from standard output, without changing JSON's meaning", async () => {
    const text = "a\x1b[2J\x9b\u202E\x07b";
    const from = database((start) => start("+12025550101", text).chat.say(undefined, text));
    for (const format of ["txt", "csv", "json", "jsonl"]) {
      const { code, stdout } = await run(from, "--format", format, "--out", "-");
      expect(code).toBe(0);
      expect(stdout).toContain("a\\u001b[2J\\u009b\\u202e\\u0007b");
      expect(stdout).not.toMatch(/[^\P{Cc}\r\n]|\u202E/u);
      if (format === "jsonl") expect(jsonLines(stdout)).toMatchObject([{ text }]);
    }
  });

  it("exports the rest and exits with 3 when an attachment is damaged", async () => {
    const damaged = phoneBackup({ password: "secret" });
    const { domain, path } = personalFiles(0).find((file) => file.path.endsWith(".wav"));
    truncateSync(payloadPath(damaged, domain, path), 1001);
    const { code, stdout } = await ibackup(["messages", "export", damaged, "--out", scratch(), "--json"], {
      env: { BACKUP_PASSWORD: "secret" },
    });
    expect(code).toBe(3);
    expect(JSON.parse(stdout)).toMatchObject({
      attachments: 2,
      missingAttachments: [{ reason: "unreadable" }, {}],
    });
  });

  it.each([
    [["--format", "docx"], 2, '"docx" is not an export format'],
    [["--format", "pdf", "--out", "-"], 2, "cannot be streamed"],
    [["--format", "pdf", "--browser", "no-such-browser"], 40, "no program at no-such-browser"],
    [["--timezone", "Mars"], 2, '"Mars" is not a time zone'],
    [["--chat", "nobody"], 40, "nobody"],
    [["--out", "-"], 2, "cannot be streamed"],
    [["--out", "-", "--format", "txt", "--json"], 2, "both want standard output"],
  ])("refuses %j and writes nothing", async (args, exitCode, message) => {
    const out = join(scratch(), "site");
    const { code, stderr } = await run(backup, "--out", out, ...args);
    expect([code, existsSync(out)]).toEqual([exitCode, false]);
    expect(stderr).toContain(message);
  });
});
