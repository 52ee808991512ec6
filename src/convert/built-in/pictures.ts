import type { IFD } from "utif2";
import { IbackupError } from "../../core/errors.js";

const MOST_PIXELS = 100_000_000;
const TIFF_TAG = {
  width: 256,
  height: 257,
  compression: 259,
  colours: 262,
  stripOffsets: 273,
  orientation: 274,
  stripSizes: 279,
  planes: 284,
};
/** None, the three of faxes, LZW, JPEG, Deflate and PackBits. With any other the decoder gives black. */
const COMPRESSIONS = [1, 2, 3, 4, 5, 6, 7, 8, 32946, 32773];
const JPEG_COMPRESSIONS = [6, 7];
/** The two greys, RGB and a palette. */
const PLAIN_COLOURS = [0, 1, 2, 3];

export async function heifAs(format: "JPEG" | "PNG", buffer: Buffer): Promise<Uint8Array> {
  const { default: convert } = await import("heic-convert").catch((cause: unknown) => {
    const reason = "that needs heif-convert or the optional package heic-convert";
    throw new IbackupError("UNSUPPORTED", reason, { cause });
  });
  return new Uint8Array(await convert({ buffer, format, quality: 0.85 }));
}

/** The first page, upright. */
export async function tiffAsPng(file: Buffer): Promise<Buffer> {
  const [{ default: tiff }, { PNG }] = await Promise.all([import("utif2"), import("pngjs")]);
  const bytes = new Uint8Array(file).buffer;
  const [page] = tiff.decode(bytes);
  if (!page) throw new Error("it has no page");
  requireDecodable(page, file.length);
  tiff.decodeImage(bytes, page);
  const [orientation = 1] = tagOf(page, "orientation");
  const { width, height } = page;
  const pixels = new Uint32Array(tiff.toRGBA8(page).buffer);

  // Orientations 5 to 8 swap rows and columns; the rest is mirroring.
  const isSwapped = orientation >= 5;
  const mirrorsX = [2, 3, 7, 8].includes(orientation);
  const mirrorsY = [3, 4, 6, 7].includes(orientation);
  const upright = new Uint32Array(pixels.length);
  pixels.forEach((pixel, i) => {
    const x = mirrorsX ? width - 1 - (i % width) : i % width;
    const y = mirrorsY ? height - 1 - Math.floor(i / width) : Math.floor(i / width);
    upright[isSwapped ? x * height + y : y * width + x] = pixel;
  });
  const png = Object.assign(new PNG(), isSwapped ? { width: height, height: width } : { width, height });
  png.data = Buffer.from(upright.buffer);
  return PNG.sync.write(png);
}

/** The decoder complains of nothing, so what it would get wrong is refused here. */
function requireDecodable(page: IFD, fileBytes: number): void {
  const first = (name: keyof typeof TIFF_TAG, usual: number): number => tagOf(page, name)[0] ?? usual;
  const pixels = first("width", 0) * first("height", 0);
  if (!(pixels > 0 && pixels <= MOST_PIXELS)) throw new Error("it has no pixels, or over 100 million");
  const sizes = tagOf(page, "stripSizes");
  if (tagOf(page, "stripOffsets").some((offset, i) => offset + (sizes[i] ?? 0) > fileBytes))
    throw new Error("it is cut short");
  const compression = first("compression", 1);
  const hasKnownColours =
    PLAIN_COLOURS.includes(first("colours", 2)) || JPEG_COMPRESSIONS.includes(compression);
  if (!COMPRESSIONS.includes(compression) || !hasKnownColours || first("planes", 1) !== 1)
    throw new IbackupError("UNSUPPORTED", "this kind of TIFF needs ffmpeg");
}

function tagOf(page: IFD, name: keyof typeof TIFF_TAG): number[] {
  const values = page[`t${TIFF_TAG[name]}`];
  return typeof values === "object" ? [...values].map(Number) : [];
}
