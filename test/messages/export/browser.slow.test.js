import { existsSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { replyTo } from "../../../mocks/personal/payloads.js";
import { findTool, lacks, lacksSamples, lacksTool } from "../../support/needs.js";
import { scratch } from "../../support/scratch.js";
import {
  database,
  exported,
  filesIn,
  HOSTILE,
  hostileDatabase,
  phoneBackup,
  sampleDatabase,
} from "./fixtures.js";

const QUIET = [
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

/** 2,500 messages, ten a day from 1 January 2020. The last one replies to the first. */
const longDatabase = () =>
  database((start) => {
    const { chat, them } = start("+12025550101");
    let first;
    for (let i = 1; i <= 2500; i++) {
      chat.on(Date.UTC(2020, 0, Math.ceil(i / 10), 9, (i - 1) % 10));
      const guid = chat.say(
        i % 3 ? them : undefined,
        `note ${i}. ${"padding ".repeat(30)}`,
        i === 2500 ? replyTo(first) : {},
      );
      first ??= guid;
    }
  });

describe.skipIf(lacksTool("chromium"))("the HTML export in Chromium", () => {
  let browser;
  let phone;
  let long;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findTool("chromium"), args: QUIET });
    const { out } = await exported(phoneBackup(), "html");
    phone = `${out} moved #1`;
    renameSync(out, phone);
    long = (await exported(longDatabase(), "html")).out;
  });
  afterAll(() => browser?.close());

  /** The test fails if the page asks for anything outside the export, breaks its policy or throws. */
  async function open(site, path = "index.html", options = {}) {
    const page = await browser.newPage({ offline: true, ...options });
    const problems = [];
    page.on("request", (request) => {
      const url = request.url();
      // Chromium draws its own controls from data: addresses.
      if (!url.startsWith(pathToFileURL(site).href) && !url.startsWith("data:")) problems.push(url);
    });
    page.on("pageerror", (error) => problems.push(error.message));
    page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
    onTestFinished(async () => {
      await page.close();
      expect(problems).toEqual([]);
    });
    await page.goto(pathToFileURL(join(site, path)).href);
    return Object.assign(page, { problems });
  }
  async function follow(page, selector) {
    await Promise.all([page.waitForEvent("load"), page.click(selector)]);
  }
  async function search(page, query) {
    await page.fill("#search", "");
    await page.waitForSelector("#search-status:empty", { state: "attached" });
    await page.fill("#search", query);
    await page.waitForSelector('#search-status:has-text("message")');
    return page.locator("#results .row").allTextContents();
  }
  const expectInView = (page, selector) =>
    expect
      .poll(
        () =>
          page.$eval(selector, (element) => {
            const { top } = element.getBoundingClientRect();
            return top > 0 && top < innerHeight;
          }),
        { timeout: 30_000 },
      )
      .toBe(true);
  const styleOf = (page, selector, name) =>
    page.$eval(selector, (element, key) => getComputedStyle(element)[key], name);
  const widthsOf = (page, selector) =>
    page.$$eval(selector, (images) =>
      Promise.all(
        images.map((image) =>
          Object.assign(image, { loading: "eager" })
            .decode()
            .then(() => image.naturalWidth),
        ),
      ),
    );

  it("leads from the list to conversations with pictures, reactions, polls and sound", async () => {
    const page = await open(phone);
    expect(await page.locator(".row-name").allTextContents()).toEqual([
      "Family",
      "Dad",
      "Mum",
      "Chinese Tutor",
      "Grandma",
      "Coach",
      "55501",
    ]);
    await follow(page, '.row:has-text("Family")');
    expect(await widthsOf(page, ".part img")).toEqual([480, 480]);
    expect(await page.locator(".reaction").allTextContents()).toEqual(["❤️Mum", "😍Me", "😂Grandma"]);
    expect(await page.textContent('.option:has-text("Crêpes") small')).toBe("Grandma, Me");
    await follow(page, '.row:has-text("Grandma")');
    expect(await page.textContent("[aria-current] .row-name")).toBe("Grandma");
    await expect.poll(() => page.$eval("audio", (audio) => audio.duration), { timeout: 30_000 }).toBe(2);
    expect(await page.textContent(".absent")).toMatch(/IMG_1962.HEIC.*iCloud/);
  });

  it("colours bubbles by service, and shows earlier versions on request", async () => {
    const page = await open(phone, "chats/Dad/1.html");
    expect(await styleOf(page, '.bubble:has-text("Catch anything")', "backgroundColor")).toBe(
      "rgb(23, 130, 54)",
    );
    expect(await styleOf(page, '.bubble:has-text("in the car")', "backgroundColor")).toBe("rgb(8, 107, 216)");
    expect(await page.isVisible("text=fishing rids")).toBe(false);
    await page.click("text=Edited");
    expect(await page.isVisible("text=fishing rids")).toBe(true);
  });

  it("searches all conversations, whatever the case, accents and script", async () => {
    const page = await open(phone);
    expect(await search(page, "LAKE")).toHaveLength(4);
    expect(await search(page, "湖边")).toHaveLength(2);
    expect(await search(page, "🎣")).toHaveLength(1);
    expect(await search(page, "wobbles vanilla")).toHaveLength(1);
    expect(await search(page, "what’s")).toHaveLength(1);
    expect(await search(page, "(.*")).toEqual([]);
    expect(await search(page, "coach")).toEqual(["CoachConversation"]);
    await search(page, "brulee");
    expect(await page.textContent("mark")).toBe("brûlée");
  });

  it("opens a result on its page, and keeps the search", async () => {
    const page = await open(long);
    expect(await search(page, "padding")).toHaveLength(100);
    expect(await page.textContent("#search-status")).toBe("2,500 messages");
    await page.click("#more-results");
    expect(await page.locator("#results .row").count()).toBe(200);
    expect(await search(page, "2000.")).toEqual([
      expect.stringContaining("2020-07-18+12025550101: note 2000."),
    ]);
    await follow(page, "#results .row");
    expect(await page.textContent(":target")).toContain("note 2000.");
    await expectInView(page, ":target");
    expect(await page.inputValue("#search")).toBe("2000.");
  });

  it("opens a long conversation at its end, turns pages and jumps to a date", async () => {
    const page = await open(long);
    await follow(page, "#chats .row");
    expect(await page.textContent("#page-number")).toBe("Page 3 of 3");
    await expectInView(page, "#m2500");
    await follow(page, "[rel=prev]");
    expect(await page.locator(".message").count()).toBe(1000);
    await Promise.all([page.waitForEvent("load"), page.fill("#jump", "2020-02-01")]);
    expect(await page.textContent(":target")).toContain("note 311.");
    await follow(page, "[rel=next]");
    expect(await page.textContent(".message")).toContain("note 1001.");
  });

  it("links a thread across pages, both ways", async () => {
    const page = await open(long, "chats/+12025550101/1.html");
    await page.click("text=1 reply");
    await follow(page, ".thread a");
    expect(await page.textContent(":target .bubble")).toContain("note 2500.");
    await follow(page, ".quote");
    expect(await page.textContent(":target .bubble")).toContain("note 1.");
  });

  it("links to sound and video that it cannot play", async () => {
    const from = database((start) => {
      const { chat, them } = start("+12025550101");
      chat.send(them, { name: "voice.caf", mimeType: null, data: Buffer.from("caff\0\x01") });
      chat.send(them, { name: "clip.mov", mimeType: null, data: Buffer.from("\0\0\0\x14ftypqt  ") });
    });
    const page = await open((await exported(from, "html")).out, "chats/+12025550101/1.html");
    await expect
      .poll(() => page.locator(".messages a").allTextContents(), { timeout: 30_000 })
      .toEqual(["voice.caf (this browser cannot play it)", "clip.mov (this browser cannot play it)"]);
  });

  it("can be read without scripts", async () => {
    const page = await open(phone, "index.html", { javaScriptEnabled: false });
    await follow(page, '.row:has-text("Coach")');
    expect(await page.isVisible("text=Training moves")).toBe(true);
  });

  it("fits a phone, and follows dark mode", async () => {
    const page = await open(phone, "chats/Family/1.html", {
      viewport: { width: 340, height: 700 },
      colorScheme: "dark",
    });
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(340);
    expect(await styleOf(page, "body", "backgroundColor")).toBe("rgb(22, 22, 24)");
    expect(await page.isVisible("#chats")).toBe(false);
    await follow(page, ".back");
    expect(await page.isVisible("#chats")).toBe(true);
  });

  it("shows photos as avatars, and leads through the gallery back to a picture's message", async () => {
    const page = await open(phone);
    expect(await widthsOf(page, '.row:has-text("Family") .avatar img')).toEqual([480]);
    await follow(page, '.row:has-text("Coach")');
    expect(await page.isVisible("text=Pictures")).toBe(false);
    await follow(page, '.row:has-text("Family")');
    await follow(page, "#pictures");
    expect(await widthsOf(page, ".gallery img")).toEqual([480]);
    expect(await page.textContent("[aria-current] .row-name")).toBe("Family");
    await follow(page, "text=14 Jun 2025 >> nth=-1");
    expect(await page.textContent(":target")).toContain("Made it to the lake");
  });

  it("folds filtered senders away, and marks them", async () => {
    const page = await open(phone);
    expect(await page.isVisible("text=55501")).toBe(false);
    await page.click("text=1 filtered sender");
    await follow(page, '.row:has-text("55501")');
    expect(await page.textContent(".heading .tag")).toBe("Filtered sender");
    expect(await page.isVisible("[aria-current]")).toBe(true);
  });

  const hasFonts = ["dejavu/DejaVuSans.ttf", "noto/NotoColorEmoji.ttf"].every((name) =>
    existsSync(`/usr/share/fonts/truetype/${name}`),
  );
  it.skipIf(lacks("the fonts DejaVu and Noto Color Emoji", hasFonts))(
    "takes only emoji from an emoji font, on a system with none of the named text fonts",
    async () => {
      const EMOJI = ["😄", "❤️", "👍🏽", "🇬🇧", "1️⃣", "👨‍👩‍👧", "🤷‍♀️", "❤️‍🔥", "🏳️‍🌈"];
      const fonts = join(scratch(), "fonts.conf");
      writeFileSync(
        fonts,
        `<fontconfig><dir>/usr/share/fonts/truetype/dejavu</dir><cachedir>${scratch()}</cachedir>
      <dir>/usr/share/fonts/truetype/noto</dir><selectfont><rejectfont><glob>*/NotoSans*</glob></rejectfont></selectfont>
      <alias><family>sans</family><prefer><family>DejaVu Sans</family></prefer></alias></fontconfig>`,
      );
      const from = database((start) => {
        const { chat, them } = start("+12025550101");
        for (const text of ["At 12:30, #4 on the *left*", EMOJI.join("")]) chat.say(them, text);
      });
      const { out } = await exported(from, "html");
      const env = { ...process.env, FONTCONFIG_FILE: fonts };
      const bare = await chromium.launch({ executablePath: findTool("chromium"), args: QUIET, env });
      onTestFinished(() => bare.close());
      const page = await bare.newPage({ viewport: { width: 320, height: 600 } });
      await page.goto(pathToFileURL(join(out, "chats/+12025550101/1.html")).href);
      await page.evaluate(() => document.fonts.ready);
      const session = await page.context().newCDPSession(page);
      const { root } = await session.send("DOM.getDocument");
      await session.send("CSS.enable");
      const fontsIn = async (selector) => {
        const { nodeId } = await session.send("DOM.querySelector", { nodeId: root.nodeId, selector });
        const used = await session.send("CSS.getPlatformFontsForNode", { nodeId });
        return used.fonts.flatMap((font) => Array(font.glyphCount).fill(font.familyName));
      };
      expect([...new Set(await fontsIn("#m1 .bubble"))]).toEqual([expect.stringMatching(/^DejaVu/)]);
      expect(await fontsIn("#m2 .bubble")).toEqual(EMOJI.map(() => "Noto Color Emoji"));
      expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(320);
    },
  );

  it("prints on white, with its pictures and without the controls", async () => {
    const page = await open(phone, "chats/Family/1.html", { colorScheme: "dark" });
    await page.emulateMedia({ media: "print" });
    expect(await styleOf(page, "body", "backgroundColor")).toBe("rgb(255, 255, 255)");
    expect([await page.isVisible(".sidebar"), await page.isVisible("#jump")]).toEqual([false, false]);
    expect(await page.isVisible(".reaction bdi")).toBe(true);
    expect((await page.pdf()).toString("latin1").match(/\/Width 480/g)).toHaveLength(2);
  });

  it("keeps hostile text as text, even without its policy", async () => {
    const { out } = await exported(hostileDatabase(), "html");
    const page = await open(out, "index.html", { bypassCSP: true });
    page.on("dialog", (dialog) => page.problems.push(dialog.message()) && dialog.dismiss());
    const injected = () => page.locator(".injected, [onerror], body script, iframe, object, svg").count();
    expect((await search(page, "onerror")).length).toBeGreaterThan(5);
    expect(await injected()).toBe(0);
    await follow(page, "#results .row");
    expect(await injected()).toBe(0);
    expect(await page.title()).toBe(`../${HOSTILE}`);
    expect(await page.textContent("#m1 .bubble")).toBe(HOSTILE + HOSTILE);
    expect(await page.textContent(".message:last-child")).toContain("The end");
    expect(await widthsOf(page, "img")).toEqual([480]);
    const links = await page.$$eval(".messages a", (anchors) => anchors.map((anchor) => anchor.href));
    expect(links.filter((href) => !href.startsWith(pathToFileURL(out).href))).toEqual([
      "https://example.com/a?b=1&c=",
    ]);

    const files = links.filter((href) => /page|drawing|disguised/.test(href));
    expect(files).toHaveLength(3);
    for (const href of files) {
      await page.goto(href);
      expect(await page.evaluate(() => document.contentType)).toBe("text/plain");
    }
  });

  it("forbids inline scripts and requests by policy", async () => {
    const page = await open(phone);
    const blocked = await page.evaluate(() => {
      document.body.append(
        Object.assign(document.createElement("script"), { textContent: "document.title = 'ran'" }),
      );
      return fetch("data:,x").then(
        () => false,
        () => true,
      );
    });
    expect([blocked, await page.title()]).toEqual([true, "Messages"]);
    await expect.poll(() => page.problems.length, { timeout: 30_000 }).toBe(3);
    expect(page.problems.splice(0).join()).toContain("Content Security Policy");
  });

  describe.skipIf(lacksSamples())("with real payloads", () => {
    it("shows every one, draws sketches, and explains a HEIC photo that it cannot show", async () => {
      const { out } = await exported(sampleDatabase(), "html", { convert: false });
      const pages = filesIn(out).filter((path) => path.endsWith("1.html"));
      expect(pages).toHaveLength(6);
      const page = await open(out);
      let sketches = 0;
      for (const path of pages) {
        await page.goto(pathToFileURL(join(out, path)).href);
        expect(await page.textContent(".messages")).not.toMatch(/\$null|undefined|\[object|\uFFFC/);
        sketches += await page.locator(".sketch svg").count();
        if (path.includes("heic")) await page.waitForSelector("text=--convert");
      }
      expect(sketches).toBe(8);
    });
  });
});
