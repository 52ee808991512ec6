import { fstatSync } from "node:fs";
import { readAt, withFile } from "../core/files.js";
import { readTopBox, secondsIn, tracksIn } from "./boxes.js";
import {
  builtIn,
  ffmpegAnimation,
  ffmpegSound,
  ffmpegTiff,
  ffmpegVideo,
  heifConvert,
  type Method,
  sips,
} from "./methods.js";

export type MediaKind = "picture" | "sound" | "video";

/** How to make a copy of one file that every browser shows or plays. */
export interface Plan {
  path: string;
  bytes: number;
  kind: MediaKind;
  /** Of every copy that it could come to, also with other programs installed. */
  extensions: readonly string[];
  /** Tried in turn. Empty if only ffmpeg would do, and that is not installed. */
  methods: Method[];
  seconds?: number | undefined;
}

type Recipe = Pick<Plan, "kind" | "extensions" | "seconds"> & { methods: (Method | undefined)[] };

const HEAD_BYTES = 64;
const HEIF = /^.{4}ftyp(hei[cxms]|hev[cxms]|mif1|msf1)/s;
const MOVIE = /^.{4}ftyp(qt|mp4|iso|3g|M4|avc1|MSNV|XAVC)/s;
const ALPHA_PLANE = /hevc:2015:auxid:1|auxiliary:alpha/;
const PLAYABLE_PICTURES = ["avc1", "avc3", "vp09", "av01"];
const PLAYABLE_SOUND = ["mp4a", "Opus", "fLaC", ".mp3"];
/** Browsers play H.264 up to the High profile. */
const HIGH_PROFILE = 100;

/** Goes by the content alone. Undefined if browsers can use the file as it is, or if it is nothing to show or play. */
export function planConversion(path: string, isSticker = false): Plan | undefined {
  return withFile(path, (fd) => {
    const recipe = recipeFor(fd, isSticker);
    if (!recipe) return undefined;
    const methods = recipe.methods.filter((method) => method !== undefined);
    return { ...recipe, path, bytes: fstatSync(fd).size, methods };
  });
}

function recipeFor(fd: number, isSticker: boolean): Recipe | undefined {
  const head = readAt(fd, 0, HEAD_BYTES).toString("latin1");
  if (HEIF.test(head)) return /avi[fs]/.test(head) ? undefined : heif(fd, isSticker);
  if (MOVIE.test(head)) return movie(readTopBox(fd, "moov"));
  // The built-in decoder comes before ffmpeg, which ignores which way is up.
  if (/^(II\*\0|MM\0\*)/.test(head))
    return picture(".png", sips(".tiff", ".png"), builtIn("tiff", ".png"), ffmpegTiff());
  // AMR never goes to ffmpeg, which leaves out the pauses.
  if (/^#!AMR(-WB)?\n/.test(head)) return sound(builtIn("amr", ".wav"));
  if (/^caff\0/.test(head)) {
    const codec = head.slice(28, 32);
    if (codec === "samr") return sound(builtIn("caf", ".wav"));
    return sound(
      ...ffmpegSounds("caf"),
      codec === "aac " ? builtIn("cafAac", ".m4a") : builtIn("caf", ".wav"),
    );
  }
  if (/^OggS.{24}OpusHead/s.test(head)) return sound(...ffmpegSounds("ogg"), builtIn("oggOpus", ".wav"));
  if (/^FORM.{4}AIF[FC]/s.test(head)) return sound(...ffmpegSounds("aiff"));
  if (/^RIFF.{4}AVI /s.test(head)) return video(ffmpegVideo("avi", false));
  return undefined;
}

function heif(fd: number, isSticker: boolean): Recipe {
  const isAnimated = readTopBox(fd, "moov") !== undefined;
  const hasAlpha = ALPHA_PLANE.test(readTopBox(fd, "meta")?.toString("latin1") ?? "");
  const to = isSticker || isAnimated || hasAlpha ? ".png" : ".jpg";
  // A still never goes to ffmpeg, of which many versions give one tile of a photo.
  const animation = isAnimated ? ffmpegAnimation() : undefined;
  return picture(to, animation, sips(".heic", to), heifConvert(to), builtIn("heif", to));
}

function movie(moov: Buffer | undefined): Recipe | undefined {
  if (!moov) return video(ffmpegVideo("mov", false));
  const tracks = tracksIn(moov);
  const [pictures, voice] = ["vide", "soun"].map((kind) => tracks.find(({ handler }) => handler === kind));
  const isHeard = !voice || PLAYABLE_SOUND.includes(voice.codec);
  if (!pictures) return isHeard ? undefined : sound(...ffmpegSounds("mov"));
  const isSeen = PLAYABLE_PICTURES.includes(pictures.codec) && (pictures.profile ?? 0) <= HIGH_PROFILE;
  return isSeen && isHeard ? undefined : { ...video(ffmpegVideo("mov", isSeen)), seconds: secondsIn(moov) };
}

/** Not every ffmpeg can write MP3. */
function ffmpegSounds(format: string): Recipe["methods"] {
  return [ffmpegSound(format, ".mp3"), ffmpegSound(format, ".wav")];
}

function picture(extension: string, ...methods: Recipe["methods"]): Recipe {
  return { kind: "picture", extensions: [extension], methods };
}

function sound(...methods: Recipe["methods"]): Recipe {
  return { kind: "sound", extensions: [".mp3", ".m4a", ".wav"], methods };
}

function video(...methods: Recipe["methods"]): Recipe {
  return { kind: "video", extensions: [".mp4"], methods };
}
