import { closeSync, openSync, writeSync } from "node:fs";
import { IbackupError } from "../../core/errors.js";
import { writeFully } from "../../core/files.js";

const HEADER_BYTES = 44;
/** Six hours of a voice message. A small file can claim any amount of silence. */
const MAX_BYTES = 1024 ** 3;

/** A stretch of sound, with samples from -1 to 1. */
export interface Sound {
  channelData: Float32Array[];
  sampleRate: number;
}

/** Writes 16-bit samples as they are decoded, so that a long recording is never whole in memory. */
export async function writeWav(path: string, stretches: AsyncIterable<Sound>): Promise<void> {
  const fd = openSync(path, "w");
  try {
    writeFully(fd, Buffer.alloc(HEADER_BYTES));
    let last: Sound | undefined;
    let bytes = 0;
    for await (const sound of stretches) {
      const samples = interleave(sound.channelData);
      if (samples.length > 0) last = sound;
      bytes += samples.length;
      if (bytes > MAX_BYTES) throw new IbackupError("UNSUPPORTED", "the recording is over 1 GiB as WAV");
      writeFully(fd, samples);
    }
    if (!last) throw new IbackupError("MALFORMED_DATA", "the file holds no sound");
    writeSync(fd, header(last, bytes), 0, HEADER_BYTES, 0);
  } finally {
    closeSync(fd);
  }
}

function interleave(channels: Float32Array[]): Buffer {
  const bytes = Buffer.alloc(2 * channels.length * (channels[0]?.length ?? 0));
  channels.forEach((samples, channel) => {
    samples.forEach((sample, i) => {
      const level = Math.round(Math.max(-1, Math.min(1, sample)) * 0x7fff);
      bytes.writeInt16LE(level, 2 * (i * channels.length + channel));
    });
  });
  return bytes;
}

function header({ channelData: { length: channels }, sampleRate }: Sound, dataBytes: number): Buffer {
  const rate = Math.round(sampleRate);
  const bytes = Buffer.from("RIFF....WAVEfmt ....................data....");
  bytes.writeUInt32LE(HEADER_BYTES - 8 + dataBytes, 4);
  bytes.writeUInt32LE(16, 16);
  bytes.writeUInt16LE(1, 20);
  bytes.writeUInt16LE(channels, 22);
  bytes.writeUInt32LE(rate, 24);
  bytes.writeUInt32LE(2 * channels * rate, 28);
  bytes.writeUInt16LE(2 * channels, 32);
  bytes.writeUInt16LE(16, 34);
  bytes.writeUInt32LE(dataBytes, 40);
  return bytes;
}
