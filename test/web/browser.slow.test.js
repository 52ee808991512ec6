import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { album, DELETED_WORD } from "../../mocks/personal/index.js";
import { HOSTILE, hostileDatabase } from "../messages/export/fixtures.js";
import { findTool, lacksTool } from "../support/needs.js";
import { phoneAndStore } from "../support/pulling.js";
import { run, startIbackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { eventually, servePage } from "./support.js";

const QUIET = [
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];
const AXE = readFileSync(createRequire(import.meta.url).resolve("axe-core/axe.min.js"), "utf8");
const HOSTILE_NAME = `<img src=x onerror="alert(1)">'"&amp;\u202E`;
const MOST_TABS = 300;

describe.skipIf(lacksTool("chromium"))("the page in Chromium, by keyboard alone", () => {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findTool("chromium"), args: QUIET });
  });
  afterAll(() => browser?.close());

  /** The test fails if the page asks for anything elsewhere, breaks its policy, throws or opens a dialog. */
  async function open(url, options = {}) {
    const page = await browser.newPage(options);
    const problems = [];
    page.setDefaultTimeout(60_000);
    page.on("request", (request) => {
      if (!request.url().startsWith(new URL(url).origin) && !request.url().startsWith("data:"))
        problems.push(request.url());
    });
    page.on("pageerror", (error) => problems.push(error.message));
    page.on("dialog", (dialog) => problems.push(dialog.message()));
    page.on(
      "console",
      (message) => /Content.Security.Policy/i.test(message.text()) && problems.push(message.text()),
    );
    onTestFinished(async () => {
      await page.close();
      expect(problems).toEqual([]);
    });
    await page.goto(url);

    /** Presses Tab until the focus is on something with these words. */
    const tabTo = async (words) => {
      const focused = () =>
        page.evaluate(() => {
          const { activeElement: it, body } = document;
          // biome-ignore lint/performance/useDomNodeTextContent: the words as they are shown, a line for each block
          return it === body ? "" : (it.ariaLabel ?? (it.labels?.[0] ?? it).innerText);
        });
      for (let tabs = 0; !words.test(await focused()); tabs++) {
        if (tabs === MOST_TABS) throw new Error(`The keyboard does not reach ${words} on ${page.url()}.`);
        await page.keyboard.press("Tab");
      }
    };
    const enter = async (event, words) => {
      await tabTo(words);
      return (await Promise.all([page.waitForEvent(event), page.keyboard.press("Enter")]))[0];
    };
    return {
      page,
      tabTo,
      choose: (words) => enter("load", words),
      download: async (words) => readFileSync(await (await enter("download", words)).path()),
      sees: (text) => page.locator("main, nav").getByText(text).first().waitFor(),
      /** Nothing serious in either colour scheme, and nothing wider than the window. */
      async isAccessible() {
        await page.evaluate(AXE);
        for (const colorScheme of ["dark", "light"]) {
          await page.emulateMedia({ colorScheme });
          const { violations, passes } = await page.evaluate(
            (runOnly) => axe.run({ runOnly }),
            colorScheme === "dark" ? ["color-contrast"] : undefined,
          );
          const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
          expect(
            serious.flatMap(({ id, nodes }) =>
              nodes.map(({ html, failureSummary }) => `${id}: ${html} ${failureSummary}`),
            ),
            page.url(),
          ).toEqual([]);
          expect(passes.length).toBeGreaterThan(0);
        }
        expect(
          await page.evaluate(() => document.documentElement.scrollWidth - innerWidth),
          page.url(),
        ).toBeLessThanOrEqual(0);
        expect(await page.locator("[onerror], [onmouseover], main script, nav script, iframe").count()).toBe(
          0,
        );
      },
    };
  }

  const durationOf = (locator) =>
    locator.evaluate(async (media) => {
      media.muted = true;
      await media.play();
      return media.duration;
    });

  it("pairs a new phone, cancels one backup, takes a whole one, and checks it", async () => {
    const { dir, phone, expectCurrent } = await phoneAndStore({
      name: HOSTILE_NAME,
      paired: false,
      connection: "none",
      trust: "wait",
      passcode: "wait",
    });
    const { url, origin, token } = await servePage(dir);
    const { page, choose, sees, isAccessible } = await open(origin, {
      viewport: { width: 375, height: 700 },
    });
    await sees("This page is private");
    await isAccessible();
    await page.goto(`${origin}/#token=${token}`);
    await sees("No phone yet");
    expect(page.url()).toBe(`${origin}/`);
    await page.goto(url);
    await isAccessible();

    phone.plug("usb");
    await sees("Pair this phone");
    expect(await page.locator(".card h2").textContent()).toBe(HOSTILE_NAME);
    await choose(/^Pair this phone/);
    await sees("tap Trust on the phone");
    phone.tapTrust();
    await sees("The phone is paired");

    await choose(/^Back up now/);
    await sees("Enter the passcode on the phone");
    await isAccessible();
    await choose(/^Cancel/);
    await sees("The backup was cancelled");

    let goOn;
    const halfway = new Promise((resolve) => {
      goOn = resolve;
    });
    phone.inject({ step: "upload-manifest", action: () => halfway });
    phone.settings.passcode = "enter";
    await choose(/^Back up now/);
    await sees(/\d+% · \d+ files?/);
    goOn();
    await sees(/is backed up: \d+ files/);
    expectCurrent();
    expect(await page.locator("#spoken").textContent()).toMatch(/is backed up/);
    await isAccessible();

    phone.change();
    phone.inject({ step: "upload-files", action: "drop" });
    await choose(/^Back up now/);
    await sees("Last try failed");
    await sees(/Try again/);
    await choose(/^Back up now/);
    await sees("2 backups kept");

    await choose(/^History/);
    await choose(/^Verify/);
    await sees("No damage found");
    await choose(/^Pin/);
    await sees("pinned: on the web page");
    await isAccessible();
    await choose(/^What changed/);
    await choose(/^Bulk/);
    await isAccessible();
  });

  it("unlocks a backup, reads, searches, plays and downloads, and gets a deleted photo back in three steps", async () => {
    const { dir, phone, pull } = await phoneAndStore({ personal: true, password: "secret" });
    const [photo] = album();
    phone.setFile(photo.domain, photo.path, photo.data);
    await pull({ index: true, password: "secret" });
    phone.change();
    phone.removeFile(photo.domain, photo.path);
    await pull({ index: true, password: "secret" });
    const { page, tabTo, choose, download, sees, isAccessible } = await open((await servePage(dir)).url);

    await choose(/^Messages/);
    await isAccessible();
    await tabTo(/^Backup password/);
    await page.keyboard.type("secret");
    await choose(/^Unlock/);
    await choose(/^Family$/m);
    await eventually(() =>
      page
        .locator(".photo img")
        .last()
        .evaluate((image) => image.naturalWidth),
    ).toBe(480);
    await isAccessible();
    await tabTo(/^Download/);
    await page.keyboard.press("Enter");
    expect(String(await download(/^PDF/)).slice(0, 5)).toBe("%PDF-");
    await choose(/^Grandma$/m);
    expect(await durationOf(page.locator("audio").last())).toBeGreaterThan(1);
    await tabTo(/^Go to/);
    await page.keyboard.type("06162025");
    await choose(/^Go$/);
    expect(await page.locator(".stamp").first().textContent()).toContain("16 June 2025");
    await choose(/^WhatsApp · /m);
    await isAccessible();

    await tabTo(/^Search all messages/);
    await page.keyboard.type(DELETED_WORD);
    await page.locator("mark").waitFor();
    await choose(/No longer on the phone/);
    expect(await page.locator("#found .removed").textContent()).toMatch(
      new RegExp(`${DELETED_WORD}.*No longer on the phone`, "is"),
    );
    await isAccessible();

    await choose(/^Calls/);
    await sees("FaceTime video");
    await isAccessible();
    await choose(/^Voicemail$/);
    expect(await durationOf(page.locator("audio").first())).toBeGreaterThan(1);
    await isAccessible();

    await choose(/^ibackup/);
    await choose(/^Photos/);
    await choose(/^No longer on the phone/);
    expect(await download(/^Download IMG_1001/)).toEqual(photo.data);
    await eventually(() =>
      page.locator(".thumb img").evaluate((image) => image.naturalWidth),
    ).toBeGreaterThan(0);
    await isAccessible();
    await page.keyboard.press("Shift+Tab");
    await choose(/^$/);
    await sees("Download, ");
    await isAccessible();

    await choose(/^Files/);
    await choose(/^Camera roll/);
    expect(String(await download(/^Download this folder/)).slice(0, 2)).toBe("PK");
    await isAccessible();
    await choose(/^Lock/);
    await page.goBack();
    await sees("This backup is encrypted");
  });

  it("shows hostile names and texts as text", async () => {
    const { dir, phone, pull } = await phoneAndStore();
    phone.setFile("HomeDomain", "Library/SMS/sms.db", readFileSync(hostileDatabase()));
    phone.setFile(
      "CameraRollDomain",
      `Media/DCIM/100APPLE/${HOSTILE_NAME}.JPG`,
      Buffer.from("<script>alert(1)</script>"),
    );
    phone.setFile(`AppDomain-${HOSTILE_NAME}`, HOSTILE_NAME, Buffer.from("x"));
    await pull({ index: true });
    const { page, tabTo, choose, sees, isAccessible } = await open((await servePage(dir)).url, {
      viewport: { width: 375, height: 700 },
    });
    await choose(/^Messages/);
    const [list, texts] = [page.url(), []];
    await isAccessible();
    for (const href of await page.locator(".row").evaluateAll((rows) => rows.map((row) => row.href))) {
      await page.goto(href);
      texts.push(...(await page.locator(".bubble").allTextContents()));
      await isAccessible();
    }
    expect(texts.join()).toContain(HOSTILE);
    await page.goto(list);
    await tabTo(/^Search all messages/);
    await page.keyboard.type("</script>");
    await page.locator("mark").first().waitFor();
    await isAccessible();
    await choose(/^Photos/);
    await sees("<img src=x onerror");
    await isAccessible();
    await choose(/^Files/);
    await choose(/^<img src=x/);
    await isAccessible();
  });

  it.skipIf(lacksTool("ffmpeg"))(
    "plays a video that this browser cannot, from a converted copy",
    async () => {
      const path = `${scratch()}/clip.mov`;
      await run("ffmpeg", [
        "-f",
        "lavfi",
        "-i",
        "testsrc=d=1:s=160x120",
        "-f",
        "lavfi",
        "-i",
        "sine=d=1",
        "-c:v",
        "mpeg4",
        "-c:a",
        "aac",
        path,
      ]);
      const { dir, phone, pull } = await phoneAndStore();
      phone.setFile("CameraRollDomain", "Media/DCIM/100APPLE/IMG_0001.MOV", readFileSync(path));
      await pull();
      const { page, choose } = await open((await servePage(dir)).url);
      await choose(/^Photos/);
      await page.locator(".thumb span").waitFor();
      await choose(/^IMG_0001.MOV/);
      const video = page.locator('video[src$="converted"]');
      expect(await durationOf(video)).toBeCloseTo(1, 0);
      expect(await video.evaluate((it) => it.videoWidth)).toBe(160);
    },
  );

  it("is where `demo --serve` ends", async () => {
    // Without programs on the PATH, the demo makes no PDF, which its own test covers.
    const demo = startIbackup(["demo", "--serve", "--dir", `${scratch()}/demo`], { env: { PATH: "" } });
    onTestFinished(() => void demo.child.kill("SIGKILL"));
    const { choose, sees } = await open((await demo.waitFor(/http:\S+token=\S+/))[0]);
    await sees("2 backups kept");
    await choose(/^Photos/);
    await choose(/^No longer on the phone/);
    await sees("2 items");
    demo.child.kill("SIGINT");
    expect((await demo.finished).code).toBe(0);
  });
});
