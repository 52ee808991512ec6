// The ways to convert a file. A program sees it only in a private folder, under a name chosen here.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { BuiltIn } from "./built-in/worker.js";
import { withoutExif } from "./jpeg.js";
import { findProgram, type RunOptions, runProgram } from "./programs.js";

export const INPUT = "input";

export interface Attempt extends RunOptions {
  /** The name to write to, in `folder`. */
  output: string;
  /** How much of a recording is done. */
  onSeconds(seconds: number): void;
  inWorker(decoder: keyof BuiltIn): Promise<void>;
}

export interface Method {
  /** Of what it makes, with the dot. */
  extension: string;
  /** For a program that goes by the input's name. */
  inputExtension?: string;
  run(attempt: Attempt): Promise<unknown>;
}

export function builtIn(decoder: keyof BuiltIn, extension: string): Method {
  return { extension, run: ({ inWorker }) => inWorker(decoder) };
}

/** Undefined, like all that follow, if the program is not installed. */
export function sips(inputExtension: string, extension: string): Method | undefined {
  const program = findProgram("sips");
  if (!program) return undefined;
  const format = extension === ".png" ? ["png"] : ["jpeg", "-s", "formatOptions", "85"];
  return {
    extension,
    inputExtension,
    run: (attempt) =>
      runProgram(
        program,
        ["-s", "format", ...format, INPUT + inputExtension, "--out", attempt.output],
        attempt,
      ),
  };
}

export function heifConvert(extension: string): Method | undefined {
  const program = findProgram("heif-convert", "heif-dec");
  if (!program) return undefined;
  return {
    extension,
    async run(attempt) {
      await runProgram(program, ["-q", "85", INPUT, attempt.output], attempt);
      // Some versions turn the pixels upright and still copy the note that tells a browser to turn them.
      const path = join(attempt.folder, attempt.output);
      if (extension === ".jpg") writeFileSync(path, withoutExif(readFileSync(path)));
    },
  };
}

/**
 * Runs ffmpeg on the input. Left to guess the format, it would take a playlist for one, and read
 * the files and addresses in it.
 */
type Ffmpeg = (args: string, logLevel?: string) => Promise<string>;

function withFfmpeg(
  format: string,
  extension: string,
  use: (ffmpeg: Ffmpeg, output: string) => Promise<unknown>,
): Method | undefined {
  const program = findProgram("ffmpeg");
  if (!program) return undefined;
  const input = `-protocol_whitelist file -format_whitelist ${format} -f ${format} -i file:${INPUT}`;
  return {
    extension,
    run(attempt) {
      const onOutput = (text: string): void => {
        const microseconds = /^out_time_us=(\d+)$/m.exec(text)?.[1];
        if (microseconds) attempt.onSeconds(Number(microseconds) / 1e6);
      };
      const ffmpeg: Ffmpeg = (args, logLevel = "error") => {
        const line = `-nostdin -hide_banner -nostats -v ${logLevel} -progress pipe:1 ${input} ${args}`;
        return runProgram(program, line.split(" "), { ...attempt, onOutput });
      };
      return use(ffmpeg, `-abort_on empty_output file:${attempt.output}`);
    },
  };
}

export const ffmpegSound = (format: string, extension: ".mp3" | ".wav"): Method | undefined =>
  withFfmpeg(format, extension, (ffmpeg, output) =>
    ffmpeg(`-map 0:a:0 ${extension === ".mp3" ? "-c:a libmp3lame -q:a 4" : "-c:a pcm_s16le"} ${output}`),
  );

export const ffmpegTiff = (): Method | undefined =>
  withFfmpeg("tiff_pipe", ".png", (ffmpeg, output) => ffmpeg(`-frames:v 1 -update 1 ${output}`));

/** An animated PNG. A sticker keeps its transparency in a second track. */
export const ffmpegAnimation = (): Method | undefined =>
  withFfmpeg("mov", ".png", async (ffmpeg, output) => {
    const listing = await ffmpeg("-map 0:v -c copy -t 0 -f null -", "info");
    // Later versions also list the still pictures, each with a clock of one tick a second.
    const [colour = "v:0", alpha] = [
      ...(listing.split(/^(?:Output|Stream mapping)/m)[0] ?? "").matchAll(/Stream #0:(\d+).*: Video: .*/g),
    ]
      .filter(([line]) => !/, 1 tbn/.test(line))
      .map(([, index]) => index);
    const frames = alpha
      ? `[0:${alpha}]format=gray[alpha];[0:${colour}]format=rgba[colour];[colour][alpha]alphamerge`
      : `[0:${colour}]format=rgb24`;
    await ffmpeg(`-filter_complex ${frames} -plays 0 -f apng ${output}`);
  });

/** At most 1920 pixels a side, and even, as H.264 wants. */
const FIT =
  "scale='min(1920,iw)':'min(1920,ih)':force_original_aspect_ratio=decrease,scale='2*trunc(iw/2)':'2*trunc(ih/2)'";

export const ffmpegVideo = (format: string, keepsPictures: boolean): Method | undefined =>
  withFfmpeg(format, ".mp4", (ffmpeg, output) => {
    const pictures = keepsPictures ? "copy" : `libx264 -preset veryfast -crf 23 -pix_fmt yuv420p -vf ${FIT}`;
    return ffmpeg(`-map 0:v:0 -map 0:a:0? -c:v ${pictures} -c:a aac -movflags +faststart ${output}`);
  });
