import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, readlinkSync, rmSync, writeFileSync } from "node:fs";
import { get } from "node:http";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { album, DELETED_WORD } from "../../mocks/personal/index.js";
import { SmsBuilder } from "../../mocks/personal/sms-builder.js";
import { fileIdOf, payloadPaths } from "../../src/backup/entry.js";
import { openDatabase } from "../../src/core/sqlite.js";
import { zipContent } from "../../src/jobs/browse/zip.js";
import { dateOf } from "../../src/web/views/format.js";
import { lacksTool } from "../support/needs.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup, run } from "../support/run.js";
import { eventually, linksIn, servePage, textOf, unzip, visit } from "./support.js";

const APP = "AppDomain-com.example.drawer";
const PASSWORD = "sécret & more";
const counting = (length) =>
  Buffer.from(Uint32Array.from({ length: length / 4 + 1 }, (_, i) => i).buffer).subarray(0, length);

async function served(options, fill = () => {}, pageOptions = {}) {
  const world = await phoneAndStore({ bulk: undefined, ...options });
  fill(world.phone);
  const { snapshotId } = await world.pull({ index: true, password: options.password });
  const page = await servePage(world.dir, pageOptions);
  const base = `/phones/${world.phone.udid}`;
  const file = (path, form = "original", domain = APP) =>
    `${base}/snapshots/${snapshotId}/files/${fileIdOf(domain, path)}/${form}`;
  return { ...world, page, base, file, snapshotId, visitor: await visit(page.url) };
}

function spoil(folder, domain, path) {
  const [stored] = payloadPaths(folder, domain, path);
  const bytes = readFileSync(stored);
  bytes[bytes.length >> 1] ^= 1;
  writeFileSync(stored, bytes);
}

/** The processes that read this store for the page. */
const readersOf = (dir) =>
  readdirSync("/proc").filter((pid) => {
    try {
      return (
        /reader-process/.test(readFileSync(`/proc/${pid}/cmdline`, "utf8").split(dir)[0]) &&
        readFileSync(`/proc/${pid}/cmdline`, "utf8").includes(dir)
      );
    } catch {
      return false;
    }
  });

const openBy = (pid) =>
  readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${fd}`);
    } catch {
      return [];
    }
  });

describe.skipIf(lacksTool("python3"))("files on the page", () => {
  it.each([undefined, PASSWORD])(
    "are given whole and in any range, with the password %s",
    async (password) => {
      const movie = Buffer.concat([Buffer.from("\0\0\0\x14ftypqt  "), counting(9 * 1024 ** 2 + 5)]);
      const { visitor, base, file } = await served({ password }, (phone) => {
        phone.setFile(APP, "long.mov", movie);
        phone.setFile(APP, "empty", Buffer.alloc(0));
      });
      await visitor.post(`${base}/unlock`, { password });
      expect((await visitor.get(file("long.mov"))).bytes.equals(movie)).toBe(true);
      expect(await visitor.get(file("empty"))).toMatchObject({ status: 200, text: "" });
      const size = movie.length;
      for (const [range, start, end] of [
        ["0-1", 0, 2],
        ["15-16", 15, 17],
        ["262100-800000", 262_100, 800_001],
        [`${size - 3}-`, size - 3, size],
        ["-20", size - 20, size],
        [`9000000-${2 * size}`, 9_000_000, size],
      ]) {
        const { status, headers, bytes } = await visitor.get(file("long.mov", "shown"), {
          range: `bytes=${range}`,
        });
        expect([status, headers["content-type"], headers["content-range"]]).toEqual([
          206,
          "video/mp4",
          `bytes ${start}-${end - 1}/${size}`,
        ]);
        expect(bytes.equals(movie.subarray(start, end)), range).toBe(true);
      }
      expect((await visitor.get(file("long.mov", "shown"), { range: `bytes=${size}-` })).status).toBe(416);
    },
  );

  it("never run as a page, keep their names as text, and come in a zip that stays in its folder", async () => {
    const script = Buffer.from('<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>');
    const names = [
      "a.html",
      "a.svg",
      "a.js",
      "markup.png",
      "A.HTML",
      "../../up",
      "sub/con",
      'q"\r\nX-Evil: 1 <img src=x>.pdf',
    ];
    const { visitor, base, file } = await served({}, (phone) => {
      for (const name of names) phone.setFile(APP, name, script);
    });
    for (const name of names) {
      const { headers, bytes } = await visitor.get(file(name));
      expect(bytes).toEqual(script);
      expect(headers).toMatchObject({
        "content-type": "application/octet-stream",
        "content-disposition": expect.stringMatching(/^attachment; filename\*=UTF-8''[\w%.!~-]+$/),
        "content-security-policy": expect.stringMatching(/^default-src 'none';.*sandbox(?!.*allow-scripts)/),
        "x-content-type-options": "nosniff",
        "cache-control": "no-store",
      });
      for (const form of ["shown", "converted", "thumbnail"])
        expect((await visitor.get(file(name, form))).status, `${name} ${form}`).toBe(415);
    }
    const [folder] = await visitor.links(`${base}/files`, /class="what".*Drawer/s);
    expect((await visitor.get(folder)).text).not.toContain("<img src=x");
    const [download] = await visitor.links(folder, /Download this folder/);
    const zip = await unzip((await visitor.get(download)).bytes);
    expect([...zip.values()]).toEqual(names.map(() => script));
    expect(new Set([...zip.keys()].map((name) => name.toLowerCase())).size).toBe(names.length);
    for (const name of zip.keys()) expect(name).toMatch(/^Drawer\/(?!.*(\.\.\/|[\r"<]|\/con$))/);
  });

  it("go by the Photos library's months, and keep hidden photos apart, also once they are deleted", async () => {
    const library = openDatabase(":memory:");
    library.exec(`CREATE TABLE ZASSET (Z_PK, ZDIRECTORY, ZFILENAME, ZDATECREATED, ZHIDDEN);
      CREATE TABLE ZADDITIONALASSETATTRIBUTES (ZASSET);
      INSERT INTO ZASSET VALUES (1, 'DCIM/100APPLE', 'A.JPG', 1e6, 0), (2, 'DCIM/100APPLE', 'B.JPG', 1e6, 1)`);
    const paths = ["Media/DCIM/100APPLE/A.JPG", "Media/DCIM/100APPLE/B.JPG"];
    const { visitor, base, phone, pull } = await served({}, (phone) => {
      phone.setFile("CameraRollDomain", "Media/PhotoData/Photos.sqlite", library.serialize());
      for (const path of paths) phone.setFile("CameraRollDomain", path, 100);
    });
    const namesIn = async (query) =>
      (await visitor.get(`${base}/photos${query}`)).text.match(/(?<=Download )\w\.JPG/g);
    expect(await visitor.text(`${base}/photos`)).toContain("January 2001 1 item");
    expect([await namesIn(""), await namesIn("?group=Hidden")]).toEqual([["A.JPG"], ["B.JPG"]]);
    for (const path of paths) phone.removeFile("CameraRollDomain", path);
    await pull();
    expect([await namesIn("?group=deleted"), await namesIn("?group=deleted-hidden")]).toEqual([
      ["A.JPG"],
      ["B.JPG"],
    ]);
    expect(await visitor.links(`${base}/photos?group=deleted`, /Hidden, and gone/)).toHaveLength(1);
  });

  it("are listed once each, however many a folder has", async () => {
    const { visitor, base } = await served({}, (phone) => {
      for (let i = 0; i < 230; i++)
        phone.setFile(APP, i < 205 ? `folder ${i}/file` : `file ${i}`, Buffer.from("x"));
    });
    const [first] = await visitor.links(`${base}/files`, /class="what".*Drawer/s);
    const [second] = await visitor.links(first, /rel="next"/);
    const rows = [
      ...(await visitor.links(first, /class="what"/)),
      ...(await visitor.links(second, /class="what"/)),
    ];
    expect([rows.length, new Set(rows).size]).toEqual([230, 230]);
    expect(await visitor.text(second)).toContain("201 to 230 of 230");
  });

  it("are not given as sound when they have decayed, and Verify says so on the card", async () => {
    const { visitor, base, file, folder, snapshotId } = await served({}, (phone) => {
      for (const name of ["good", "bad"]) phone.setFile(APP, name, counting(600_000));
    });
    await visitor.post(`${base}/verify?snapshot=${snapshotId}`);
    await eventually(() => visitor.text(`${base}/history`)).toMatch(/No damage found/);
    spoil(folder, APP, "bad");
    const refused = await visitor.get(file("bad"));
    expect([refused.status, textOf(refused.text)]).toEqual([
      500,
      expect.stringMatching(/bad differs from the .* download what is left/),
    ]);
    expect(await visitor.get(file("bad", "remains"))).toMatchObject({
      headers: { "content-length": "600000", "content-disposition": expect.stringContaining("damaged") },
    });
    const [download] = await visitor.links(`${base}/files`, /Download Drawer/);
    const zip = await unzip((await visitor.get(download)).bytes);
    expect([...zip.keys()].sort()).toEqual(["Drawer/bad", "Drawer/good", "_NOT COMPLETE - read me.txt"]);
    expect(String(zip.get("_NOT COMPLETE - read me.txt"))).toMatch(/^Drawer\/bad: \S+ differs[^\n]*\n$/);

    await visitor.post(`${base}/verify?snapshot=${snapshotId}`);
    await eventually(() => visitor.text(`${base}/history`)).toMatch(/The backup is damaged: 1 problem/);
    expect(await visitor.text("/")).toMatch(/Damaged .* The backups are damaged/);
    expect((await visitor.get("/metrics")).text).toMatch(/^ibackup_damaged\{udid="[^"]+",name="[^"]+"\} 1$/m);
  });

  it.runIf(process.platform === "linux")(
    "are closed when a visitor leaves in the middle of a zip",
    async () => {
      const { visitor, page, base, dir } = await served({}, (phone) =>
        phone.setFile(APP, "large", counting(24 * 1024 ** 2)),
      );
      const [download] = await visitor.links(`${base}/files`, /Download Drawer/);
      const isOpen = () => openBy(readersOf(dir)[0]).some((path) => path.endsWith(fileIdOf(APP, "large")));
      const response = await new Promise((resolve) =>
        get(page.origin + download, { agent: false, headers: { cookie: visitor.cookie() } }, resolve),
      );
      await eventually(isOpen).toBe(true);
      response.destroy();
      await eventually(isOpen).toBe(false);
    },
  );

  it("are all counted in a zip that has more than 65,535", async () => {
    const file = () => ({ open: () => [] });
    const entries = Array.from({ length: 65_536 }, (_, i) => ({
      names: [`${i}`],
      modifiedAt: new Date(0),
      file,
    }));
    const chunks = [];
    for await (const chunk of zipContent("many", entries, ["A note."]).read()) chunks.push(chunk);
    const script = `import io, sys, zipfile
f = io.BytesIO(sys.stdin.buffer.read())
print(zipfile._EndRecData(f)[zipfile._ECD_ENTRIES_TOTAL], len(zipfile.ZipFile(f).infolist()))`;
    expect((await run("python3", ["-c", script], { input: Buffer.concat(chunks) })).stdout.trim()).toBe(
      "65537 65537",
    );
  });

  it("have an unknown date in place of an absurd one", () => {
    expect([0, -1e14, 3e14, 8.64e15, null].map(dateOf)).toEqual(Array(5).fill("Date unknown"));
  });

  it("include a camera's raw photos, in a zip that says when the list of files is in doubt", async () => {
    const { visitor, base, folder } = await served({}, (phone) => {
      for (const name of ["A.CR3", "B.JPG", "B.AAE"])
        phone.setFile("CameraRollDomain", `Media/DCIM/100APPLE/${name}`, name);
    });
    const [month] = await visitor.links(`${base}/photos`, /Download all/);
    const names = async () => [...(await unzip((await visitor.get(month)).bytes)).keys()].sort();
    expect(await names()).toEqual(["A.CR3", "B.JPG"]);
    const manifest = openDatabase(join(folder, "Manifest.db"));
    manifest.exec("UPDATE Files SET relativePath = NULL WHERE relativePath LIKE '%B.JPG'");
    manifest.close();
    expect(await names()).toEqual(["A.CR3", "_NOT COMPLETE - read me.txt"]);
  });

  it("follow a pull, which leaves a deleted photo, a deleted message and the changes to be found", async () => {
    const [gone, live, ...others] = album();
    const { visitor, base, phone, pull, dir, snapshotId } = await served({ personal: true }, (phone) => {
      for (const { domain, path, data } of [gone, live, others[0]]) phone.setFile(domain, path, data);
      phone.setFile(live.domain, live.path.replace("PNG", "MOV"), Buffer.from("moving"));
      phone.setFile(
        live.domain,
        `${live.path.replace("Media/", "Media/PhotoData/Thumbnails/V2/")}/5005.JPG`,
        others[1].data,
      );
    });
    const deleted = `${base}/photos?group=deleted`;
    const search = `${base}/messages?q=${DELETED_WORD}`;
    expect(await visitor.text(deleted)).toContain("None found");
    expect(await visitor.text(search)).toMatch(/1 message(?!.*No longer on the phone)/);
    phone.change();
    phone.removeFile(gone.domain, gone.path);
    await pull({ index: true });

    const downloads = await visitor.links(deleted, /aria-label="Download/);
    expect(await Promise.all(downloads.map(async (link) => (await visitor.get(link)).bytes))).toEqual([
      gone.data,
    ]);
    const thumbnail = await visitor.get(downloads[0].replace("original", "thumbnail"));
    expect([thumbnail.headers["content-type"], thumbnail.bytes.length < gone.data.length]).toEqual([
      "image/jpeg",
      true,
    ]);
    const [ofLive] = await visitor.links(`${base}/photos`, /Download IMG_1002/);
    expect((await visitor.get(ofLive.replace("original", "thumbnail"))).bytes).toEqual(others[1].data);
    const [month] = await visitor.links(`${base}/photos`, /Download all/);
    expect([...(await unzip((await visitor.get(month)).bytes)).keys()]).toEqual(
      expect.arrayContaining(["IMG_1002.PNG", "IMG_1002.MOV", "IMG_1003.PNG"]),
    );
    expect(await visitor.links(`${base}/photos?snapshot=${snapshotId}`, /Download IMG_1001/)).toHaveLength(1);

    expect(await visitor.text(search)).toMatch(/1 message.*No longer on the phone/);
    const commandSays = async (...args) =>
      JSON.parse((await ibackup([...args, "--dir", dir, "--json"])).stdout);
    expect((await visitor.get(`/api${base}/messages?q=e`)).json()).toEqual(
      await commandSays("messages", "search", "latest", "e", "--history", "--app", "all", "--limit", "100"),
    );
    expect((await visitor.get("/api/status")).json()).toEqual(await commandSays("status"));
    const { totals } = await commandSays("diff");
    const [changes] = await visitor.links(`${base}/history`, /What changed/);
    expect(await visitor.text(changes)).toContain(`All ${totals.added} ${totals.changed} ${totals.removed} `);

    await visitor.post(`${base}/pin?snapshot=${snapshotId}`);
    expect((await commandSays("snapshots")).map(({ pinned }) => pinned)).toEqual([false, true]);
  });
});

describe.skipIf(lacksTool("python3"))("a conversation on the page", () => {
  it("has each message on exactly one page, forwards and backwards, and downloads in each format", async () => {
    const database = new SmsBuilder();
    const handle = database.addHandle("+12025550101");
    const chat = database.addChat({ members: [handle], identifier: "+12025550101" });
    // 130 of unknown date, then ten a day, with 150 at one moment.
    const dateOf = (i) => Date.UTC(2020, 0, 1) + 8_640_000 * (i >= 200 && i < 350 ? 200 : i);
    for (let i = 0; i < 560; i++)
      database.addMessage({
        chat,
        from: handle,
        at: dateOf(i),
        body: `note ${i}.`,
        columns: i < 130 ? { date: 0 } : {},
      });
    const { visitor, base } = await served({}, (phone) =>
      phone.setFile("HomeDomain", "Library/SMS/sms.db", database.toBuffer()),
    );
    const numbersIn = (html) =>
      [...html.matchAll(/class="bubble"[^>]*>note (\d+)\./g)].map(([, number]) => Number(number));
    const walk = async (start, rel) => {
      const pages = [];
      for (let path = start; path; ) {
        const { text } = await visitor.get(path);
        pages.push([path, numbersIn(text)]);
        [path] = linksIn(text, new RegExp(`rel="${rel}"`));
      }
      return pages;
    };
    const all = Array.from({ length: 560 }, (_, i) => i);
    const [latest] = await visitor.links(`${base}/messages`, /class="row"/);
    const backwards = (await walk(latest, "prev")).reverse();
    expect(backwards.flatMap(([, numbers]) => numbers)).toEqual(all);
    expect((await walk(backwards[0][0], "next")).flatMap(([, numbers]) => numbers)).toEqual(all);

    const own = latest.replace(/#.*/, "");
    expect(numbersIn((await visitor.get(`${own}?day=2020-02-10`)).text)[0]).toBe(400);
    expect(numbersIn((await visitor.get(`${own}?day=2030-01-01`)).text).at(-1)).toBe(559);
    expect((await visitor.get(`${own}?day=soon`)).status).toBe(400);
    for (const number of [5, 115, 130, 300, 559]) {
      const [found] = (await visitor.links(`${base}/messages?q=${number}.`, new RegExp(`<mark>${number}\\.`)))
        .slice(-1)
        .concat(
          await visitor.links(`${base}/messages?q=${number}.&offset=50`, new RegExp(`<mark>${number}\\.`)),
        );
      expect(numbersIn((await visitor.get(found)).text.split('id="found"')[1])[0]).toBe(number);
    }

    for (const format of ["txt", "csv", "json", "jsonl"]) {
      const { headers, text } = await visitor.get(`${own}/download?format=${format}`, {
        range: "bytes=5000-",
      });
      expect([
        headers["content-disposition"].split(".").at(-1),
        new Set(text.match(/note \d+\./g)).size,
      ]).toEqual([format, 560]);
    }
    const site = await unzip((await visitor.get(`${own}/download?format=html`)).bytes);
    expect(numbersIn(String([...site].find(([name]) => name.endsWith("/1.html"))[1]))).toEqual(all);
  });

  it("is still shown after a prune of the one snapshot that had its attachment", async () => {
    const database = new SmsBuilder();
    const from = database.addHandle("+12025550101");
    const chat = database.addChat({ members: [from], identifier: "+12025550101" });
    const path = "Library/SMS/Attachments/ab/plan.pdf";
    const attachments = [database.addAttachment({ filename: `~/${path}`, transfer_name: "plan.pdf" })];
    database.addMessage({ chat, from, at: Date.UTC(2020, 0, 1), body: "The plan", attachments });
    const { phone, pull, dir, snapshots } = await phoneAndStore({ bulk: undefined });
    phone.setFile("HomeDomain", "Library/SMS/sms.db", database.toBuffer());
    phone.setFile("MediaDomain", path, "%PDF-1");
    await pull();
    phone.removeFile("MediaDomain", path);
    await pull();
    const visitor = await visit((await servePage(dir)).url);
    const [own] = await visitor.links(`/phones/${phone.udid}/messages`, /class="row"/);
    expect((await visitor.get((await visitor.links(own, /plan\.pdf/))[0])).text).toBe("%PDF-1");
    rmSync(dirname(snapshots()[1].path), { recursive: true });
    expect(await visitor.text(own)).toMatch(/plan\.pdf Missing/);
  });

  it("does without an index that is busy, has it again afterwards, and says when it is all there is", async () => {
    const { visitor, base, layout, folder } = await served({ personal: true });
    const search = () => visitor.text(`${base}/messages?q=lake`);
    expect(await search()).not.toContain("left out");
    const writer = openDatabase(layout.messageIndex);
    writer.exec("BEGIN EXCLUSIVE");
    expect(await search().finally(() => writer.close())).toMatch(/left out\. Another command.* \d+ messages/);
    expect(await search()).not.toContain("left out");
    rmSync(folder, { recursive: true });
    expect(await search()).toMatch(/only the message index .* \d+ messages/);
  });

  it("is still shown when the index is damaged, with a word on what is missing", async () => {
    const { visitor, base, layout } = await served({ personal: true });
    writeFileSync(layout.messageIndex, randomBytes(8192));
    expect(await visitor.text(`${base}/messages?q=lake`)).toMatch(
      /no longer on the phone are left out.* \d+ messages/,
    );
    expect((await visitor.get(`/api${base}/messages?q=lake`)).headers["ibackup-warning"]).toMatch(/left out/);
  });
});

describe.runIf(process.platform === "linux")("an encrypted backup on the page", () => {
  const pagesOf = (base) =>
    ["messages", "messages?q=lake", "photos", "files", "calls", "voicemail"].map((name) => `${base}/${name}`);

  it("opens for the one browser that gave the password, until that locks it", async () => {
    const { visitor, page, base, dir } = await served({ personal: true, password: PASSWORD });
    const other = await visit(page.url);
    const statuses = async (who) => [
      ...new Set(
        await Promise.all(
          [...pagesOf(base), `/api${base}/messages?q=lake`].map(async (path) => (await who.get(path)).status),
        ),
      ),
    ];
    expect(await statuses(visitor)).toEqual([423]);
    const shared = readersOf(dir);
    const wrong = await visitor.post(`${base}/unlock`, { password: "hunter2" });
    expect([wrong.status, /That password is wrong/.test(wrong.text), wrong.text.includes("hunter2")]).toEqual(
      [403, true, false],
    );
    const right = await visitor.post(`${base}/unlock`, {
      password: PASSWORD.normalize("NFD"),
      next: "//evil.example/",
    });
    expect(right.headers.location).toBe(`${base}/messages`);
    expect([await statuses(visitor), await statuses(other)]).toEqual([[200], [423]]);

    await eventually(() => readersOf(dir).length).toBe(2);
    const [own] = readersOf(dir).filter((pid) => !shared.includes(pid));
    const copies = openBy(own).filter((path) => path.includes("/ibackup-"));
    expect(copies.length).toBeGreaterThan(0);
    expect(copies.filter((path) => !path.endsWith(" (deleted)"))).toEqual([]);
    await visitor.post(`${base}/lock`);
    expect(await statuses(visitor)).toEqual([423]);
    await eventually(() => readersOf(dir)).toEqual(shared);
  });

  it("locks itself when it is left alone, and takes five wrong passwords at most, even all at once", async () => {
    const { visitor, base, dir } = await served({ password: PASSWORD }, undefined, { idleMs: 300 });
    expect((await visitor.post(`${base}/unlock`, { password: PASSWORD })).status).toBe(303);
    await eventually(() => readersOf(dir)).toEqual([]);
    expect((await visitor.get(`${base}/files`)).status).toBe(423);
    const tries = await Promise.all(
      Array.from({ length: 8 }, (_, i) => visitor.post(`${base}/unlock`, { password: `guess ${i}` })),
    );
    expect(tries.map(({ status }) => status).sort()).toEqual([403, 403, 403, 403, 403, 429, 429, 429]);
    expect((await visitor.post(`${base}/unlock`, { password: PASSWORD })).status).toBe(429);
  });
});
