import { IbackupError, messageOf } from "../../core/errors.js";
import { bufferContent, type Content } from "./content.js";

const SIDE = 400;
/** Above the largest panorama. */
const MOST_BYTES = 128 * 1024 ** 2;

/** A small square copy of a picture. It needs no closing. */
export async function thumbnailOf(picture: Content): Promise<Content> {
  const { name, type, size = Number.POSITIVE_INFINITY } = picture;
  try {
    if (!type?.startsWith("image/") || size > MOST_BYTES)
      throw new Error("it is no picture, or a very large one");
    const { default: sharp } = await import("sharp").catch(() => {
      throw new Error("that needs the optional package sharp, which is not installed");
    });
    const chunks: Uint8Array[] = [];
    for await (const chunk of picture.read(0, size)) chunks.push(chunk);
    sharp.cache(false);
    const small = await sharp(Buffer.concat(chunks), { autoOrient: true })
      .resize(SIDE, SIDE, { withoutEnlargement: true })
      .flatten({ background: "white" })
      .jpeg({ quality: 78 })
      .toBuffer();
    return bufferContent(name, small, "image/jpeg");
  } catch (error) {
    throw new IbackupError("UNSUPPORTED", `No thumbnail can be made of ${name}: ${messageOf(error)}.`, {
      hint: "Download it instead.",
    });
  } finally {
    picture.close?.();
  }
}
