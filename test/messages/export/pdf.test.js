import { appendFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import { ibackup } from "../../support/run.js";
import { scratch } from "../../support/scratch.js";
import { exported, filesIn, HOSTILE, hostileDatabase, phoneBackup } from "./fixtures.js";

const backup = phoneBackup();
const WHOLE = "%PDF-1.4\n%\xD3\xEB\xE9\xE1\nxref\nstartxref\n15\n%%EOF\n";

/** A program that speaks the browser's protocol. `twist` is code that sees `method`, and can change `answer`. */
function standIn(twist = "", pdf = WHOLE) {
  const path = join(scratch(), "browser.cjs");
  const script = `#!${process.execPath}
    const { readSync, writeSync } = require("node:fs");
    const bytes = Buffer.alloc(1 << 20);
    for (let size; (size = readSync(3, bytes)); )
      for (const text of bytes.toString("utf8", 0, size).split("\\0").filter(Boolean)) {
        const { id, method } = JSON.parse(text);
        if (method === "Browser.close") process.exit();
        const data = "${Buffer.from(pdf, "latin1").toString("base64")}";
        let answer = { id, result: { result: { value: [] }, data, base64Encoded: true, eof: true } };
        if (method === "Page.printToPDF") { ${twist} }
        writeSync(4, JSON.stringify(answer) + "\\0");
      }`;
  writeFileSync(path, script, { mode: 0o700 });
  return path;
}

afterEach(() => vi.unstubAllEnvs());

describe.skipIf(process.platform === "win32")("a PDF", () => {
  const toFile = (out, browser, more) =>
    exported(backup, "pdf", { out, browser, filter: { chat: "Family" }, ...more });

  it.each([
    ["ends, though with 0", ["process.exit(0)"], "it ended with 0"],
    [
      "is killed",
      ['writeSync(2, "Out of memory\\n"); process.kill(process.pid, 9)'],
      "SIGKILL, after saying: Out of memory",
    ],
    ["refuses", ['answer = { id, error: { message: "Printing failed" } }'], "Printing failed"],
    ["loses its page", ['answer = { method: "Inspector.targetCrashed" }'], "its page crashed"],
    ["talks nonsense", ['writeSync(4, "?\\0")'], "could not be read"],
    ["gives a cut file", ["", WHOLE.slice(0, -8)], "cut short"],
    ["gives a file without its middle", ["", WHOLE.replace("15", "9000")], "cut short"],
    ["gives nothing", ["", ""], "cut short"],
  ])("fails, and leaves no file anywhere, if the browser %s", async (_, behaviour, message) => {
    const [folder, temporary, browser] = [scratch(), scratch(), standIn(...behaviour)];
    vi.stubEnv("TMPDIR", temporary);
    await expect(toFile(join(folder, "a.pdf"), browser)).rejects.toMatchObject({
      code: "IO_ERROR",
      message: expect.stringContaining(message),
    });
    expect([readdirSync(folder), readdirSync(temporary)]).toEqual([[], []]);
  });

  it("replaces an earlier export only when it is whole, and never the user's own PDF", async () => {
    const out = join(scratch(), "a.pdf");
    await toFile(out, standIn());
    const first = readFileSync(out);
    await expect(toFile(out, standIn("process.exit(1)"))).rejects.toMatchObject({ code: "IO_ERROR" });
    expect(readFileSync(out)).toEqual(first);
    await toFile(out, standIn());
    appendFileSync(out, "a note in the margin");
    await expect(toFile(out, standIn())).rejects.toMatchObject({ code: "OUTPUT_EXISTS" });
  });

  it("goes into a folder as a file for each conversation, with filtered senders apart", async () => {
    const { out } = await exported(backup, "pdf", { browser: standIn() });
    expect(filesIn(out).filter((path) => path.endsWith(".pdf"))).toEqual(
      ["Chinese Tutor", "Coach", "Dad", "Family", "Grandma", "Mum", "filtered/55501"].map(
        (name) => `${name}.pdf`,
      ),
    );
  });
});

describe.skipIf(process.platform !== "linux")("a PDF without a browser", () => {
  beforeEach(() => void vi.stubEnv("PATH", scratch()));

  it("is one page to print by hand, and the command says so and exits with 3", async () => {
    const folder = scratch();
    const { code, stdout, stderr } = await ibackup(
      ["messages", "export", backup, "--out", join(folder, "all.PDF")],
      {
        env: { PATH: process.env.PATH },
      },
    );
    const path = join(folder, "all-to-print/messages.print.html");
    expect([code, readdirSync(folder)]).toEqual([3, ["all-to-print"]]);
    expect(stdout).toContain(`Open ${path}`);
    expect(stderr).toMatch(/No PDF was made.*Save as PDF/s);
    const page = readFileSync(path, "utf8");
    expect(page.match(/class="title-page"/g)).toHaveLength(7);
    expect(page).toMatch(/Voice message.*still wobbles.*attachments\/Grandma\/Audio Message-\w+\.wav/);
    expect(page).not.toMatch(/loading="lazy"|<audio|<script/);
    const ids = page.match(/ id="m\d+"/g);
    expect(new Set(ids).size).toBe(ids.length);
    const pictures = [...page.matchAll(/<img[^>]* src="([^"]+)"/g)].map(([, url]) => decodeURIComponent(url));
    expect(pictures.length).toBeGreaterThan(3);
    expect(pictures.filter((picture) => !existsSync(join(dirname(path), picture)))).toEqual([]);
  });

  it("keeps hostile text as text", async () => {
    const { result } = await exported(hostileDatabase(), "pdf");
    expect(result.warnings).toMatchObject([{ kind: "no-browser" }]);
    const page = readFileSync(result.path, "utf8");
    expect(page).toContain("&lt;b class=injected&gt;");
    for (const piece of HOSTILE.match(/<(img|b|!)[^<]*/g)) expect(page).not.toContain(piece);
  });
});
