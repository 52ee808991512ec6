import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { basename, dirname, join } from "node:path";
import { PNG } from "pngjs";
import tiff from "utif2";
import { describe, expect, it } from "vitest";
import { Converter } from "../../../src/convert/converter.js";
import { planConversion } from "../../../src/convert/plan.js";
import { onlyPrograms, saved } from "../../convert/media.js";
import { ibackup, jsonLines, startIbackup } from "../../support/run.js";
import { scratch } from "../../support/scratch.js";
import { database, exported, filesIn, photo } from "./fixtures.js";

// These only begin as such files do, and go to stand-ins for the programs.
const heic = (name, rest = "") => ({ name, mimeType: null, data: Buffer.from(`\0\0\0\x0cftypheic${rest}`) });
const voice = { name: "voice.caf", mimeType: null, data: Buffer.from("caff\0\x01\0\0") };
const film = { name: "film.mp4", mimeType: null, data: Buffer.from("\0\0\0\x0cftypmp42") };
const LAST = "for last; do :; done; last=$(echo $last | sed s/^file://)";
/** Writes the input, with the ending of a JPEG. */
const WORKS = `${LAST}; { cat input*; printf '\\377\\331'; } > $last`;

/** Each file in a conversation of its own. */
const sending = (...files) =>
  database((start) => {
    files.forEach((file, i) => {
      const { chat, them } = start(`+1202555010${i}`);
      chat.send(them, file);
    });
  });

async function converted(from, options) {
  const done = await exported(from, "jsonl", { convert: true, ...options });
  const copies = jsonLines(done.read("messages.jsonl")).flatMap((message) => message.attachments);
  return { ...done, copies, made: copies.map(({ convertedPath }) => convertedPath) };
}

const plainNames = (paths) => paths.map((path) => path && basename(path).replace(/-\w{10}/, ""));
const attachmentsOf = (out) => plainNames(filesIn(join(out, "attachments")));

describe("converting in an export", () => {
  it.each([
    ["html", {}, ["a.jpg", "voice.mp3", "film.converted.mp4"]],
    ["html", { convert: false }, []],
    ["html", { convertHeic: false }, []],
    ["json", {}, []],
    ["json", { convertHeic: true }, ["a.jpg"]],
    ["txt", { convert: true }, ["a.jpg", "voice.mp3", "film.converted.mp4"]],
  ])("to %s with %j adds %j to the originals", async (format, options, added) => {
    onlyPrograms({ "heif-convert": WORKS, ffmpeg: WORKS });
    const { out, result } = await exported(
      sending(heic("a.heic"), voice, film, photo("b.png")),
      format,
      options,
    );
    expect(attachmentsOf(out).sort()).toEqual(["a.heic", "voice.caf", "film.mp4", "b.png", ...added].sort());
    expect(result).toMatchObject({ attachments: 4, converted: added.length, warnings: [] });
  });

  it("falls back from a program that fails, or that leaves half a picture, and reports what none can do", async () => {
    onlyPrograms({
      sips: `grep -q one input.heic && { ${WORKS}; exit; }; ${LAST}; echo half > $last`,
      "heif-convert": `grep -q two input || { echo "Bad box" >&2; exit 1; }; ${WORKS}`,
    });
    const from = sending(heic("1.heic", "one"), heic("2.heic", "two"), heic("3.heic"), film);
    const { made, result, read } = await converted(from);
    expect(plainNames(made)).toEqual(["1.jpg", "2.jpg", undefined, undefined]);
    expect(result.warnings.map(({ reason }) => reason).sort()).toEqual([
      expect.stringMatching(
        /^3.heic could not be converted: no whole copy.*heif-convert: Bad box; the HEIC file/,
      ),
      "film.mp4 could not be converted: that needs ffmpeg, which is not installed.",
    ]);
    expect(read("_report.txt")).toContain("Bad box");
  });

  it("names a film that is cut short, also when it is exported again, and before all that only want ffmpeg", async () => {
    onlyPrograms();
    const cut = { ...film, name: "cut.mp4", data: Buffer.from(`${film.data}\0\0\x01\0mdat and no more`) };
    const [from, out] = [sending(film, heic("bad.heic"), cut), scratch()];
    for (const _ of [1, 2]) {
      expect((await converted(from, { out })).result.warnings).toMatchObject([
        { kind: "damaged-attachment", reason: "cut.mp4 is cut short, so its end is missing." },
        { reason: expect.stringMatching(/^bad.heic could not be converted/) },
        { reason: expect.stringContaining("needs ffmpeg") },
        { reason: expect.stringContaining("needs ffmpeg") },
      ]);
    }
  });

  it("never tells a program the sender's name for a file, or the backup's password", async () => {
    const log = join(scratch(), "log");
    const logs = `echo "$@" "$BACKUP_PASSWORD" >> ${log}; ${WORKS}`;
    onlyPrograms({ sips: logs, ffmpeg: logs });
    const from = sending(heic("-named %d.heic"), { ...voice, name: "concat:named.m3u8" });
    const env = { BACKUP_PASSWORD: "named" };
    expect(await ibackup(["messages", "export", from, "--out", scratch()], { env })).toMatchObject({
      code: 0,
    });
    const calls = readFileSync(log, "utf8");
    expect(calls).toContain("-protocol_whitelist file -format_whitelist caf -f caf -i file:input ");
    expect(calls).toContain("input.heic --out output.jpg");
    expect(calls).not.toContain("named");
  });

  it.skipIf(availableParallelism() < 2)("works on several conversations at once, and counts", async () => {
    const meeting = scratch();
    onlyPrograms({
      "heif-convert": `touch ${meeting}/$$; until [ $(ls ${meeting} | wc -l) -ge 2 ]; do sleep 0.01; done; ${WORKS}`,
    });
    const steps = [];
    const onProgress = ({ media }) => media?.step === "converting" && steps.push(media);
    await exported(sending(heic("a.heic"), heic("b.heic")), "html", { onProgress });
    expect(steps).toEqual(
      [0, 1, 2].map((done) => ({ step: "converting", done, total: 2, fraction: done / 2 })),
    );
  });

  it("reuses earlier work, unless the original has changed since", async () => {
    onlyPrograms({ "heif-convert": WORKS });
    const from = sending(heic("a.heic", "cut"));
    const { out, made } = await converted(from);
    const { ino } = statSync(join(out, made[0]));
    expect(await converted(from, { out })).toMatchObject({ made, result: { earlierFiles: 0 } });
    expect(statSync(join(out, made[0])).ino).toBe(ino);

    const original = join(
      dirname(from),
      filesIn(dirname(from)).find((path) => path.endsWith(".heic")),
    );
    for (const content of ["whole at last", "cut"]) {
      writeFileSync(original, heic("", content).data);
      await converted(from, { out, convert: false });
      expect((await converted(from, { out })).read(made[0])).toContain(content);
    }
  });

  it("leaves alone a copy that the user made, and takes another name", async () => {
    onlyPrograms({ "heif-convert": WORKS });
    const from = sending(heic("a.heic"));
    const { out, copies, read } = await converted(from, { convert: false });
    const own = copies[0].exportedPath.replace(/heic$/, "jpg");
    writeFileSync(join(out, own), "mine");
    expect(plainNames((await converted(from, { out })).made)).toEqual(["a.converted.jpg"]);
    expect(read(own)).toBe("mine");
  });

  it("keeps nothing of a conversion in whose midst it was killed", async () => {
    onlyPrograms({ ffmpeg: `${LAST}; echo half > $last; kill -9 $PPID` });
    const [from, out] = [sending(voice), scratch()];
    const killed = await startIbackup(["messages", "export", from, "--out", out], {
      env: { TMPDIR: scratch() },
    }).finished;
    expect(killed.signal).toBe("SIGKILL");
    expect(attachmentsOf(out)).toEqual(["voice.caf"]);
    writeFileSync(join(process.env.PATH, "ffmpeg"), `#!/bin/sh\nPATH=/usr/bin:/bin\n${WORKS}`);
    const { made, read } = await converted(from, { out });
    expect(read(made[0])).toMatch(/^caff/);
  });

  it("ends its programs when it is cancelled", async () => {
    const note = join(scratch(), "pid");
    onlyPrograms({ ffmpeg: `echo $$ > ${note}.new; mv ${note}.new ${note}; exec sleep 600` });
    const stop = new AbortController();
    const exporting = exported(sending(voice), "html", { signal: stop.signal });
    await expect.poll(() => existsSync(note), { timeout: 60_000 }).toBe(true);
    stop.abort();
    await expect(exporting).rejects.toMatchObject({ code: "CANCELLED" });
    expect(() => process.kill(Number(readFileSync(note, "utf8")), 0)).toThrow("ESRCH");
  });

  it("turns a TIFF upright, under whatever name it was sent", async () => {
    onlyPrograms();
    const [red, blue] = [Buffer.from("ff0000ff", "hex"), Buffer.from("0000ffff", "hex")];
    const scan = (name, orientation) => {
      const data = Buffer.from(tiff.encodeImage(Buffer.concat([red, blue]), 2, 1, { t274: [orientation] }));
      return { name, mimeType: null, data };
    };
    const { out, made } = await converted(sending(scan("a.tiff", 1), scan("b.png", 6), scan("c", 8)));
    expect(plainNames(made)).toEqual(["a.png", "b.converted.png", "c.png"]);
    expect(made.map((path) => PNG.sync.read(readFileSync(join(out, path))))).toMatchObject([
      { width: 2, data: Buffer.concat([red, blue]) },
      { width: 1, data: Buffer.concat([red, blue]) },
      { width: 1, data: Buffer.concat([blue, red]) },
    ]);
  });
});

describe("a program that never ends", () => {
  it.each([
    ["is silent", "exec sleep 600"],
    ["claims progress", "while :; do i=$((i+1)); echo out_time_us=$i; sleep 0.02; done"],
  ])("is given up when it %s", async (_, ffmpeg) => {
    onlyPrograms({ ffmpeg });
    const converting = new Converter({ patienceMs: 200 }).convert(planConversion(saved(film.data)), () => {});
    await expect(converting).rejects.toThrow("no result after");
  });
});
