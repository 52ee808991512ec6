import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { afterEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { encodePng } from "../../../mocks/personal/png.js";
import { Draft } from "../../../src/messages/export/output/draft.js";
import { Browser } from "../../../src/messages/export/pdf/browser.js";
import { printPage } from "../../../src/messages/export/pdf/print.js";
import { findTool, lacksSamples, lacksTool, samplePath } from "../../support/needs.js";
import { FULL } from "../../support/pace.js";
import { scratch } from "../../support/scratch.js";
import { MUM, opened } from "../support.js";
import { database, exported, HOSTILE, phoneBackup, photo } from "./fixtures.js";

const read = (tool, ...args) => execFileSync(tool, args, { encoding: "utf8", maxBuffer: 1 << 28 });
const pagesOf = (path) => read("pdftotext", "-layout", path, "-").split("\f").slice(0, -1);
/** The width and height of each picture, emoji included. */
const picturesIn = (path) =>
  [...read("pdfimages", "-list", path).matchAll(/ image +(\d+) +(\d+)/g)].map(([, w, h]) => `${w}x${h}`);

afterEach(() => vi.unstubAllEnvs());

describe.skipIf(lacksTool("chromium", "pdftotext", "pdfimages"))("a PDF that Chromium prints", () => {
  it("has a title page, page numbers, text, emoji and pictures, and leaves no other file", async () => {
    const [from, out, temporary] = [
      phoneBackup({ password: "pw" }),
      join(scratch(), "family.pdf"),
      scratch(),
    ];
    vi.stubEnv("TMPDIR", temporary);
    const messages = await opened(from, { password: "pw", timeZone: "Europe/London" });
    const result = await messages.export({ format: "pdf", out, filter: { chat: "Family" } });
    messages.close();
    expect(result).toMatchObject({ path: out, chats: 1, warnings: [] });
    expect([readdirSync(temporary), statSync(out).mode & 0o077]).toEqual([[], 0]);
    const [title, ...pages] = pagesOf(out);
    expect(title).toMatch(
      /Family\s+24 May 2025 to 14 June 2025.*Mum \+12025550101.*Dad.*Grandma.*Me.*Europe\/London.*The backup of .+, made on \d/s,
    );
    for (const [i, page] of pages.entries())
      expect(page.trim()).toMatch(new RegExp(`${i + 2} of ${pages.length + 1}$`));
    expect(pages.join()).toMatch(/Made it to the lake just in time +20:41.*it still leaks *😄/s);
    expect(picturesIn(out).filter((size) => size === "480x320")).toHaveLength(2);
    expect(readFileSync(out, "latin1").match(/\/URI \(.*\)/g)).toContain(
      "/URI (https://example.com/trails/lake-loop)",
    );
    expect(readFileSync(out, "latin1")).not.toContain("export.invalid");
  });

  const count = FULL ? 20_000 : 200;
  it(`holds ${count} messages in order, and cuts no bubble in two`, { timeout: 1_800_000 }, async () => {
    const from = database((start) => {
      const { chat, them } = start(MUM, "Club");
      for (let i = 0; i < count; i++) {
        const text = `begins${i} ${"and goes on 🎂 ".repeat(i % 3 ? 1 : i % 17)}ends${i}.`;
        if (i % 100 === 50) chat.send(them, photo(`${i}.png`, i % 3), text);
        else chat.say(i % 5 < 2 ? undefined : them, text);
      }
    });
    const { out } = await exported(from, "pdf", { out: join(scratch(), "long.pdf") });
    const pages = pagesOf(out);
    const numbersAfter = (word) =>
      pages.map((page) => [...page.matchAll(new RegExp(`${word}(\\d+)`, "g"))].map(([, n]) => Number(n)));
    expect(numbersAfter("begins").flat()).toEqual(Array.from({ length: count }, (_, i) => i));
    expect(numbersAfter("ends")).toEqual(numbersAfter("begins"));
    expect(picturesIn(out).filter((size) => size === "480x320")).toHaveLength(count / 100);
  });

  it.skipIf(lacksSamples())(
    "scales photos down, draws HEIC, and loses no text to what does not fit",
    async () => {
      const heic = samplePath("messages/heic", readdirSync(samplePath("messages/heic"))[0]);
      const from = database((start) => {
        const { chat, them } = start(MUM, HOSTILE);
        chat.send(them, {
          ...photo("#large?%.png"),
          data: encodePng(3000, 1500, Buffer.alloc(3000 * 1500 * 3, 90)),
        });
        chat.send(them, { ...photo("cut.png"), data: photo().data.subarray(0, 20) });
        chat.send(them, { name: "real.heic", mimeType: "image/heic", data: readFileSync(heic) });
        chat.say(them, Array.from({ length: 150 }, (_, i) => `line ${i};`).join("\n"));
        chat.say(undefined, HOSTILE);
        // The last is kept for a future emoji.
        chat.say(them, "Żółć привет ❤️ 🎂 \u{1FFF0}");
      });
      const { result } = await exported(from, "pdf");
      expect(result.warnings).toMatchObject([
        { kind: "unprinted-text", reason: expect.stringMatching(/boxes for 1 character .*\(\u{1FFF0}\)/u) },
        { kind: "unprinted-picture", reason: expect.stringContaining("cut-") },
      ]);
      expect(picturesIn(result.path)).toEqual(["1000x500", expect.any(String)]);
      const text = pagesOf(result.path).join();
      expect(text.match(/line \d+;/g)).toHaveLength(150);
      expect(text).toMatch(/cut\.png\s+This picture could not be drawn.*<img src=x onerror=alert\(1\)>/s);
    },
  );

  it("can be cancelled while the browser works", async () => {
    const [from, folder, temporary, controller] = [
      phoneBackup(),
      scratch(),
      scratch(),
      new AbortController(),
    ];
    vi.stubEnv("TMPDIR", temporary);
    const onProgress = ({ printing }) => printing && setTimeout(() => controller.abort(), 50);
    await expect(
      exported(from, "pdf", { out: join(folder, "a.pdf"), signal: controller.signal, onProgress }),
    ).rejects.toMatchObject({ code: "CANCELLED" });
    expect([readdirSync(folder), readdirSync(temporary)]).toEqual([[], []]);
  });

  it("makes no connection, even through a proxy or for a page that asks", async () => {
    let connections = 0;
    const server = createServer((socket) => {
      connections++;
      socket.destroy();
    }).listen(0, "127.0.0.1");
    onTestFinished(() => server.close());
    await once(server, "listening");
    const host = `127.0.0.1:${server.address().port}`;
    for (const name of ["http_proxy", "https_proxy"]) vi.stubEnv(name, `http://${host}`);
    const html = `<link rel="preconnect" href="https://${host}"><img src="https://${host}/a.png">
      <script>new WebSocket("wss://${host}")</script><p id="end">`;
    const [browser, draft] = [new Browser(findTool("chromium")), new Draft(join(scratch(), "a.pdf"))];
    const undrawn = await printPage(browser, { html, messages: 0, root: scratch() }, draft).finally(() =>
      browser.close(),
    );
    draft.discard();
    expect([undrawn.pictures, connections]).toEqual([[`https://${host}/a.png`], 0]);
  });
});
