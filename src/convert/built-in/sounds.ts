import { IbackupError } from "../../core/errors.js";
import { readCaf } from "./caf.js";
import { readOggOpus } from "./ogg.js";
import type { Sound } from "./wav.js";

const STRETCH_BYTES = 16 * 1024;
const PLAIN_CODECS = ["lpcm", "alaw", "ulaw", "ima4"];
/** What iPhones record voice messages at. */
const OPUS_RATE = 24_000;
const OGG_CLOCK = 48_000;

interface StreamDecoder {
  decode(bytes: Uint8Array): Sound;
  free(): void;
}

export async function* decodeAmr(file: Buffer): AsyncGenerator<Sound> {
  const { decoder } = await import("@audio/decode-amr");
  yield* inStretches(await decoder(), file);
}

export async function* decodeCaf(file: Buffer): AsyncGenerator<Sound> {
  const { codec, channels, sampleRate, primingFrames, validFrames, data, packets } = readCaf(file);
  if (codec === "opus")
    yield* decodeOpus(
      packets(),
      channels,
      primingFrames / sampleRate,
      (validFrames ?? Infinity) / sampleRate,
    );
  else if (codec === "samr") yield* decodeAmr(Buffer.concat([Buffer.from("#!AMR\n"), data]));
  else if (PLAIN_CODECS.includes(codec))
    yield* inStretches((await import("@audio/decode-caf")).decoder(), file);
  else throw needsFfmpeg(`sound of the kind "${codec.replace(/[^ -~]/g, "?")}"`);
}

export async function* decodeOggOpus(file: Buffer): AsyncGenerator<Sound> {
  const { packets, channels, preSkip, samples = Infinity } = readOggOpus(file);
  yield* decodeOpus(packets, channels, preSkip / OGG_CLOCK, samples / OGG_CLOCK);
}

async function* decodeOpus(
  packets: Iterable<Buffer>,
  channels: number,
  skippedSeconds: number,
  seconds: number,
): AsyncGenerator<Sound> {
  if (channels !== 1 && channels !== 2) throw needsFfmpeg(`Opus with ${channels} channels`);
  const { OpusDecoder } = await import("opus-decoder");
  const preSkip = Math.round(skippedSeconds * OPUS_RATE);
  const decoder = new OpusDecoder({ channels, sampleRate: OPUS_RATE, preSkip });
  await decoder.ready;
  try {
    let left = Math.round(seconds * OPUS_RATE);
    for (const packet of packets) {
      if (left <= 0) return;
      const { channelData, samplesDecoded } = decoder.decodeFrame(packet);
      yield { channelData: channelData.map((samples) => samples.subarray(0, left)), sampleRate: OPUS_RATE };
      left -= samplesDecoded;
    }
  } finally {
    decoder.free();
  }
}

function* inStretches(decoder: StreamDecoder, file: Buffer): Generator<Sound> {
  try {
    for (let at = 0; at < file.length; at += STRETCH_BYTES)
      yield decoder.decode(file.subarray(at, at + STRETCH_BYTES));
  } finally {
    decoder.free();
  }
}

function needsFfmpeg(what: string): IbackupError {
  return new IbackupError("UNSUPPORTED", `${what} needs ffmpeg`);
}
