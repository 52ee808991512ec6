// Media that Debian's encoders make, and stand-ins for the programs that convert them.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { findTool, samplePath } from "../support/needs.js";
import { scratch } from "../support/scratch.js";

const [FFMPEG, SOX] = ["ffmpeg", "sox"].map(findTool);

export const heicPhoto = () => readFileSync(samplePath("messages/heic/tennisballs.heic"));
export const heicSticker = () => readFileSync(samplePath("messages/sticker/outline.heic"));

export function saved(data, name = "file") {
  const path = join(scratch(), name);
  writeFileSync(path, data);
  return path;
}

/** Each output is a file name and its options. One run makes all, since ffmpeg is slow to start. */
export function encode(inputs, outputs) {
  const cwd = scratch();
  const rest = Object.entries(outputs).map(([name, options]) => `${options} ${name}`);
  execFileSync(FFMPEG, `-v error ${inputs} ${rest.join(" ")}`.split(/ +/), { cwd, stdio: "pipe" });
  return Object.fromEntries(Object.keys(outputs).map((name) => [name, readFileSync(join(cwd, name))]));
}

/** A second of tone and two of silence, which AMR stores in frames of another kind. */
export function amr() {
  const path = join(scratch(), "voice.amr-nb");
  execFileSync(SOX, ["-R", "-n", "-r", "8000", "-c", "1", path, ..."synth 1 sine 440 pad 0 2".split(" ")]);
  return readFileSync(path);
}

/** Three seconds each, beginning with a tone of 440 Hz. */
export function recordings() {
  const { "raw.aac": adts, ...made } = encode(`-f lavfi -i sine=440:d=3 -f amr -i ${saved(amr())}`, {
    "opus.caf": "-map 0 -c:a libopus -b:a 24k",
    "amr.caf": "-map 1 -c copy",
    "pcm.caf": "-map 0 -c:a pcm_s16le -ac 2 -ar 16000",
    "ima4.caf": "-map 0 -c:a adpcm_ima_qt",
    "ulaw.caf": "-map 0 -c:a pcm_mulaw -ar 8000",
    "mono.opus": "-map 0 -c:a libopus -b:a 24k",
    "stereo.opus": "-map 0 -c:a libopus -ac 2 -b:a 128k",
    "raw.aac": "-map 0 -c:a aac -b:a 32k",
  });
  return { ...made, "phone.caf": at24kHz(made["opus.caf"]), "aac.caf": aacCaf(adts), "voice.amr": amr() };
}

/** The same Opus packets, described at an iPhone's rate, with the frames to skip and to keep. */
function at24kHz(original) {
  const caf = Buffer.from(original);
  caf.writeDoubleBE(24_000, 20);
  caf.writeUInt32BE(480, 40);
  const table = caf.lastIndexOf("pakt") + 12;
  caf.writeBigUInt64BE(72_000n, table + 8);
  caf.writeUInt32BE(156, table + 16);
  return caf;
}

/** ffmpeg reads AAC in CAF, but cannot write it. */
function aacCaf(adts) {
  const packets = [];
  for (let at = 0, size; at < adts.length; at += size) {
    size = (adts.readUInt32BE(at + 2) >> 5) & 0x1fff;
    packets.push(adts.subarray(at + 7, at + size));
  }
  const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");
  const chunk = (type, ...parts) => {
    const bytes = Buffer.concat([Buffer.from(type), Buffer.alloc(8), ...parts]);
    bytes.writeUInt32BE(bytes.length - 12, 8);
    return bytes;
  };
  const totals = Buffer.alloc(24);
  totals.writeUInt32BE(packets.length, 4);
  totals.writeUInt32BE(packets.length * 1024, 12);
  const sizes = packets.flatMap(({ length }) =>
    length < 128 ? length : [128 | (length >> 7), length & 127],
  );
  return Buffer.concat([
    Buffer.from("caff\0\x01\0\0"),
    chunk("desc", hex("40e5888000000000 61616320 00000000 00000000 00000400 00000001 00000000")),
    chunk(
      "kuki",
      hex("0380808022000000 0480808014 4014001800 00000000 00007d00 0580808002 1208 0680808001 02"),
    ),
    chunk("pakt", totals, Buffer.from(sizes)),
    chunk("data", Buffer.alloc(4), ...packets),
  ]);
}

/** Until the test ends, the PATH has only these shell scripts, by name. */
export function onlyPrograms(scripts = {}) {
  const folder = scratch();
  const { PATH } = process.env;
  for (const [name, script] of Object.entries(scripts))
    writeFileSync(join(folder, name), `#!/bin/sh\nPATH='${PATH}'\n${script}\n`, { mode: 0o755 });
  process.env.PATH = folder;
  onTestFinished(() => {
    process.env.PATH = PATH;
  });
}
