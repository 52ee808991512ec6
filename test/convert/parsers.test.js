import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { beforeAll, describe, expect, it } from "vitest";
import { readCaf } from "../../src/convert/built-in/caf.js";
import { aacAsM4a } from "../../src/convert/built-in/m4a.js";
import { readOggOpus } from "../../src/convert/built-in/ogg.js";
import { decodeAmr, decodeCaf, decodeOggOpus } from "../../src/convert/built-in/sounds.js";
import { writeWav } from "../../src/convert/built-in/wav.js";
import { isCutShort } from "../../src/convert/cut-short.js";
import { withoutExif } from "../../src/convert/jpeg.js";
import { planConversion } from "../../src/convert/plan.js";
import { lacksTool } from "../support/needs.js";
import { paced } from "../support/pace.js";
import { scratch } from "../support/scratch.js";
import { encode, recordings, saved } from "./media.js";

const numRuns = paced({ quick: 300, slow: 1500, full: 50_000 });

/** Some bytes changed, mostly at the ends, where the structure is; and perhaps cut short. */
function mutations(file) {
  const last = file.length - 1;
  const near = Math.min(200, last);
  const place = fc.oneof(fc.nat(near), fc.integer({ min: last - near, max: last }), fc.nat(last));
  const byte = fc.oneof(fc.constantFrom(0, 1, 0x7f, 0x80, 0xff), fc.nat(255));
  return fc
    .tuple(fc.array(fc.tuple(place, byte), { maxLength: 12 }), fc.option(place, { nil: undefined, freq: 2 }))
    .map(([changes, end]) => {
      const mutated = Buffer.from(file);
      for (const [at, value] of changes) mutated[at] = value;
      return mutated.subarray(0, end);
    });
}

/** `read` gives packets, which cannot hold more than the file did, or refuses it by name. */
function survivesMutation(file, read) {
  const outcomes = new Set();
  const check = (mutated) => {
    let packets;
    try {
      packets = read(mutated);
    } catch (error) {
      expect(error).toMatchObject({ code: "MALFORMED_DATA" });
    }
    outcomes.add(packets ? "read" : "refused");
    expect(Buffer.concat(packets ?? []).length).toBeLessThanOrEqual(mutated.length);
  };
  fc.assert(fc.property(mutations(file), check), { numRuns });
  expect(outcomes.size).toBe(2);
}

async function asWav(sounds) {
  const path = join(scratch(), "out.wav");
  await writeWav(path, sounds);
  const wav = readFileSync(path);
  const [rate, frameBytes] = [wav.readUInt32LE(24), wav.readUInt16LE(32)];
  const sample = (i) => wav.readInt16LE(44 + i * frameBytes);
  let rises = 0;
  for (let i = Math.round(rate / 4); i < (3 * rate) / 4; i++)
    if (sample(i - 1) < 0 && sample(i) >= 0) rises++;
  return { seconds: wav.readUInt32LE(40) / frameBytes / rate, hertz: 2 * rises };
}

describe.skipIf(lacksTool("ffmpeg", "sox"))("the built-in readers", () => {
  let files;
  beforeAll(() => {
    files = recordings();
  });

  it.each([
    ["opus.caf", decodeCaf],
    ["phone.caf", decodeCaf],
    ["amr.caf", decodeCaf],
    ["pcm.caf", decodeCaf],
    ["ima4.caf", decodeCaf],
    ["ulaw.caf", decodeCaf],
    ["mono.opus", decodeOggOpus],
    ["stereo.opus", decodeOggOpus],
    ["voice.amr", decodeAmr],
  ])("give the length and the pitch of %s", async (name, decode) => {
    const { seconds, hertz } = await asWav(decode(files[name]));
    expect(seconds).toBeCloseTo(3, 1);
    expect(hertz).toBeCloseTo(440, -1);
  });

  it("give what is left of a recording that is cut short, or say what it lacks", async () => {
    const half = (name) => files[name].subarray(0, files[name].length / 2);
    expect((await asWav(decodeOggOpus(half("stereo.opus")))).seconds).toBeCloseTo(1.5, 0);
    await expect(asWav(decodeCaf(half("opus.caf")))).rejects.toThrow("no packet table");
    await expect(asWav(decodeAmr(Buffer.from("#!AMR\n")))).rejects.toThrow("holds no sound");
  });

  it.each(["opus.caf", "pcm.caf", "aac.caf", "mono.opus"])(
    "tell a whole %s from one that is cut short",
    (name) => {
      const file = files[name];
      const versions = [
        file,
        Buffer.concat([file, Buffer.alloc(40)]),
        file.subarray(0, -1),
        file.subarray(0, 2000),
      ];
      expect(versions.map((version) => isCutShort(saved(version)))).toEqual([false, false, true, true]);
    },
  );

  it.each(["opus.caf", "amr.caf"])("read or refuse a mutated %s", (name) => {
    survivesMutation(files[name], (file) => [...readCaf(file).packets()]);
  });

  it("repack or refuse mutated AAC", () => {
    survivesMutation(files["aac.caf"], (file) => aacAsM4a(readCaf(file)) && [...readCaf(file).packets()]);
  });

  it("read or refuse a mutated Ogg file", () => {
    survivesMutation(files["mono.opus"], (file) => readOggOpus(file).packets);
  });

  it("come to a plan, or to none, for a mutated film", () => {
    const [film] = Object.values(
      encode("-f lavfi -i color=s=16x16:d=0.1 -f lavfi -i sine=d=0.01", {
        "a.mov": "-c:v libx264 -c:a alac",
      }),
    );
    const anywhere = fc.array(fc.tuple(fc.nat(film.length - 1), fc.constantFrom(0, 1, 255)), {
      size: "large",
    });
    const [kinds, verdicts] = [new Set(), new Set()];
    const check = (mutated, changes) => {
      for (const [at, value] of changes) mutated[at] = value;
      const path = saved(mutated);
      const plan = planConversion(path);
      verdicts.add(isCutShort(path));
      kinds.add(plan?.kind);
      expect(plan?.seconds ?? 1).toBeGreaterThan(0);
    };
    fc.assert(fc.property(mutations(film), anywhere, check), { numRuns });
    expect(kinds).toEqual(new Set(["video", "sound", undefined]));
    expect(verdicts.size).toBe(2);
  });
});

describe("taking the Exif data out of a JPEG", () => {
  const [start, exif, rest] = ["ffd8ffe000040102", "ffe1000a4578696600000102", "ffdb00040304ffd9"];
  const jpeg = Buffer.from(start + exif + rest, "hex");

  it("leaves the rest", () => {
    expect(withoutExif(jpeg).toString("hex")).toBe(start + rest);
  });

  it("never adds to a mutated one", () => {
    fc.assert(
      fc.property(mutations(jpeg), (mutated) => withoutExif(mutated).length <= mutated.length),
      { numRuns },
    );
  });
});
