import { readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { encode, heicPhoto, heicSticker, onlyPrograms, recordings, saved } from "../../convert/media.js";
import { findTool, lacksSamples, lacksTool } from "../../support/needs.js";
import { database, exported, filesIn } from "./fixtures.js";

const ARGUMENTS = [
  "--disable-background-networking",
  "--disable-component-update",
  "--allow-file-access-from-files",
];

const sending = (files) =>
  database((start) => {
    const { chat, them } = start("+12025550101");
    for (const [name, data] of Object.entries(files)) chat.send(them, { name, mimeType: null, data });
  });

/** In the page: what the browser made of each file, by its name without the mark. */
async function measure() {
  const measured = {};
  for (const element of document.querySelectorAll(".messages :is(.photo img, audio, video)")) {
    const name = decodeURIComponent(element.src.split("/").at(-1)).replace(/-\w{10}/, "");
    if (element.matches("img")) {
      element.loading = "eager";
      await element.decode();
      const { naturalWidth: width, naturalHeight: height } = element;
      const canvas = new OffscreenCanvas(width, height).getContext("2d");
      canvas.drawImage(element, 0, 0);
      const pixels = new Uint32Array(canvas.getImageData(0, 0, width, height).data.buffer);
      measured[name] = { width, height, isVaried: new Set(pixels).size > 10, cornerAlpha: pixels[0] >>> 24 };
    } else {
      while (element.readyState === 0 && !element.error) await new Promise((done) => setTimeout(done, 10));
      measured[name] = { seconds: element.duration, width: element.videoWidth, height: element.videoHeight };
    }
  }
  return measured;
}

describe.skipIf(lacksTool("chromium", "ffmpeg", "sox", "heif-convert") || lacksSamples())(
  "in Chromium",
  () => {
    let browser;
    let media;
    beforeAll(async () => {
      browser = await chromium.launch({ executablePath: findTool("chromium"), args: ARGUMENTS });
      const scan = encode("-f lavfi -i testsrc=s=64x48", {
        "scan.tiff": "-frames:v 1 -compression_algo lzw",
      });
      media = { "photo.heic": heicPhoto(), "sticker.heic": heicSticker(), ...scan, ...recordings() };
    });
    afterAll(() => browser?.close());

    async function shown(files) {
      const { out, result } = await exported(sending(files), "html");
      const page = await browser.newPage({ offline: true });
      await page.goto(
        pathToFileURL(
          join(
            out,
            filesIn(out).find((path) => path.endsWith("/1.html")),
          ),
        ).href,
      );
      const measured = await page.evaluate(measure);
      await page.close();
      return { out, measured, warnings: result.warnings.map(({ reason }) => reason) };
    }

    // AAC and MP3 come in blocks, with one or two to warm up the decoder.
    const lasting = (seconds) => expect.toSatisfy((actual) => Math.abs(actual - seconds) < 0.1);

    it.each([
      ["the system's programs", ".mp3", ".mp3"],
      ["WebAssembly alone", ".wav", ".m4a"],
    ])("pictures have pixels and recordings their length, with %s", async (means, usual, ofAac) => {
      if (means.includes("alone")) onlyPrograms();
      const { measured, warnings } = await shown(media);
      expect(warnings).toEqual([]);
      const sounds = ["opus", "phone", "pcm", "ima4", "ulaw", "mono", "stereo"].map((name) => name + usual);
      expect(measured).toMatchObject({
        "photo.jpg": { isVaried: true, cornerAlpha: 255 },
        "sticker.png": { isVaried: true, cornerAlpha: 0 },
        "scan.png": { width: 64, height: 48, isVaried: true },
        ...Object.fromEntries(
          [...sounds, `aac${ofAac}`, "amr.wav", "voice.wav"].map((name) => [name, { seconds: lasting(3) }]),
        ),
      });
    });

    it("films play, and only those are converted that would not", async () => {
      const films = encode("-f lavfi -i testsrc=s=96x64:d=1:r=5 -f lavfi -i sine=d=1", {
        "plain.mov": "-c:v libx264 -pix_fmt yuv420p -c:a aac",
        "live.mov": "-c:v libx264 -pix_fmt yuv420p -c:a pcm_s16le",
        "hevc.mov": "-c:v libx265 -x265-params log-level=none -pix_fmt yuv420p10le -tag:v hvc1 -c:a aac",
        "odd.mp4": "-an -s 95x63 -c:v libx264 -pix_fmt yuv444p",
        "lossless.m4a": "-vn -c:a alac",
      });
      const { "hevc.mov": hevc } = encode(`-i ${saved(films["hevc.mov"])}`, {
        "hevc.mov": "-c copy -metadata:s:v rotate=90",
      });
      const { measured, warnings } = await shown({ ...films, "hevc.mov": hevc });
      expect(warnings).toEqual([]);
      const seconds = lasting(1);
      expect(measured).toEqual({
        "plain.mov": { seconds, width: 96, height: 64 },
        "live.mp4": { seconds, width: 96, height: 64 },
        "hevc.mp4": { seconds, width: 64, height: 96 },
        "odd.converted.mp4": { seconds, width: 94, height: expect.closeTo(63, -1) },
        "lossless.mp3": { seconds },
      });
    });

    it("an animated sticker moves, and keeps its transparency", async () => {
      const inputs =
        "-f lavfi -i testsrc=s=64x64:d=1:r=4 -f lavfi -i color=black:s=64x64:d=1:r=4,drawbox=16:16:32:32:white:fill";
      const { "a.mp4": tracks } = encode(inputs, {
        "a.mp4":
          "-map 0 -map 1 -c:v libx265 -x265-params log-level=none -pix_fmt yuv420p -tag:v hvc1 -brand msf1",
      });
      for (const handler of ["pict", "auxv"]) tracks.write(handler, tracks.indexOf("\0vide") + 1);
      const { out, measured } = await shown({ "wave.heics": tracks });
      expect(measured).toEqual({ "wave.png": { width: 64, height: 64, isVaried: true, cornerAlpha: 0 } });
      const png = readFileSync(
        join(
          out,
          filesIn(out).find((path) => path.endsWith(".png")),
        ),
      );
      expect(png.readUInt32BE(png.indexOf("acTL") + 4)).toBe(4);
    });

    it("a list of other files does not lead ffmpeg to them", async () => {
      const list = `#EXTM3U\n#EXT-X-TARGETDURATION:3\n#EXTINF:3,\n${saved(media["mono.opus"], "a.ogg")}\n#EXT-X-ENDLIST\n`;
      const { out, result } = await exported(
        sending({ "a.mov": Buffer.from(list), "b.m3u8": Buffer.from(`\0\0\0\x0cftypqt  ${list}`) }),
        "html",
      );
      expect(filesIn(join(out, "attachments"))).toHaveLength(2);
      expect(result.warnings).toMatchObject([
        { reason: expect.stringMatching(/^b.m3u8 could not be converted: ffmpeg/) },
      ]);
    });
  },
);
