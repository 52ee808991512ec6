import type { SketchPart } from "../../model/index.js";
import { drawDigitalTouch } from "./digital-touch.js";
import { drawHandwriting, readHandwriting } from "./handwriting.js";

/** Throws MALFORMED_DATA. */
export async function drawSketch(kind: SketchPart["kind"], payload: Buffer): Promise<SketchPart> {
  const drawing =
    kind === "handwriting"
      ? { summary: "Handwritten message", svg: drawHandwriting(await readHandwriting(payload)) }
      : drawDigitalTouch(payload);
  return { type: "sketch", index: 0, kind, ...drawing };
}
