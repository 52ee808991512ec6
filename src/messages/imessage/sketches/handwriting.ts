import { createRequire } from "node:module";
import { IbackupError } from "../../../core/errors.js";
import { Fields } from "../../../core/protobuf.js";
import { type Point, stroke, svg } from "./svg.js";

const FIELD = { drawing: 4, frame: 3, compression: 5, strokes: 8 } as const;
const COMPRESSION_XZ = 4;
const BYTES_PER_POINT = 8;
/** Real drawings unpack to about 20 KiB. */
const MAX_STROKE_BYTES = 4 * 1024 * 1024;
const PEN_WIDTH = 4;

export interface Handwriting {
  /** x, y, width and height. */
  frame: number[];
  /** The points are on a scale of their own. */
  strokes: Point[][];
}

export async function readHandwriting(bytes: Buffer): Promise<Handwriting> {
  const drawing = new Fields(bytes).nested(FIELD.drawing);
  const frame = drawing.bytes(FIELD.frame);
  if (frame.length < 8) throw malformedSketch("it has no frame");
  const packed = drawing.bytes(FIELD.strokes);
  const data = drawing.number(FIELD.compression) === COMPRESSION_XZ ? await unpack(packed) : packed;
  const strokes: Point[][] = [];
  for (let at = 0; at + 2 <= data.length; ) {
    const end = at + 2 + data.readUInt16LE(at) * BYTES_PER_POINT;
    if (end > data.length) throw malformedSketch("a stroke is cut short");
    const points: Point[] = [];
    for (at += 2; at < end; at += BYTES_PER_POINT)
      points.push({ x: coordinate(data, at), y: coordinate(data, at + 2) });
    strokes.push(points);
  }
  return { frame: [0, 2, 4, 6].map((at) => coordinate(frame, at)), strokes };
}

export function drawHandwriting({ frame: [, , width = 0, height = 0], strokes }: Handwriting): string {
  const largest = (axis: keyof Point): number =>
    strokes.flat().reduce((max, point) => Math.max(max, point[axis]), 1);
  const [scaleX, scaleY] = [width / largest("x"), height / largest("y")];
  const place = ({ x, y }: Point): Point => ({ x: x * scaleX + PEN_WIDTH, y: y * scaleY + PEN_WIDTH });
  const lines = strokes.map((points) => stroke(points.map(place), "currentColor", PEN_WIDTH));
  return svg(width + 2 * PEN_WIDTH, height + 2 * PEN_WIDTH, lines);
}

const coordinate = (bytes: Buffer, at: number): number => bytes.readUInt16LE(at) ^ 0x8000;

async function unpack(packed: Buffer): Promise<Buffer> {
  const { XzReadableStream }: typeof import("xz-decompress") = createRequire(import.meta.url)(
    "xz-decompress",
  );
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of new XzReadableStream(new Blob([packed]).stream())) {
      size += chunk.length;
      if (size > MAX_STROKE_BYTES) break;
      chunks.push(Buffer.from(chunk));
    }
  } catch {
    throw malformedSketch("its strokes do not unpack");
  }
  if (size > MAX_STROKE_BYTES) throw malformedSketch("its strokes unpack to more than 4 MiB");
  return Buffer.concat(chunks);
}

function malformedSketch(reason: string): IbackupError {
  return new IbackupError("MALFORMED_DATA", `A sketch is malformed: ${reason}.`);
}
