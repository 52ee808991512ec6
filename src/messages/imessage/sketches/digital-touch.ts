import { Fields } from "../../../core/protobuf.js";
import { type Point, round, stroke, svg } from "./svg.js";

const FIELD = { kind: 1, drawing: 3 } as const;
const WIDTH = 200;
const HEIGHT = 250;
const CENTRE = { x: WIDTH / 2, y: HEIGHT / 2 };
const HEART = "M0 45C-75 -5 -35 -65 0 -25C35 -65 75 -5 0 45Z";
const CRACK = "M0 -27l-9 20l14 12l-10 16l5 26";
const LIPS = "M-30 0Q-12 -22 0 -11Q12 -22 30 0Q0 -5 -30 0ZM-30 2Q0 5 30 2Q0 32 -30 2Z";
const RED = "#ff3b30";

interface Drawing {
  name: string;
  shapes: string[];
}

const KINDS = new Map<number, (fields: Fields) => Drawing>([
  [1, drawTaps],
  [3, drawHeartbeat],
  [4, drawStrokes],
  [7, drawKisses],
  [8, drawFireball],
]);

/** A still picture of what the phone animates. Photos and videos have none: they are the message's attachment. */
export function drawDigitalTouch(bytes: Buffer): { summary: string; svg: string | null } {
  const fields = new Fields(bytes);
  const drawing = KINDS.get(fields.number(FIELD.kind))?.(fields.nested(FIELD.drawing));
  if (!drawing) return { summary: "Digital Touch message", svg: null };
  const background = `<rect width="${WIDTH}" height="${HEIGHT}" rx="16" fill="#000"/>`;
  return {
    summary: `Digital Touch ${drawing.name}`,
    svg: svg(WIDTH, HEIGHT, [background, ...drawing.shapes]),
  };
}

function drawTaps(fields: Fields): Drawing {
  const shapes = pointsIn(fields.bytes(3)).map(
    ({ x, y }, i) =>
      `<circle cx="${x}" cy="${y}" r="24" stroke="${colourAt(fields.bytes(4), i)}" stroke-width="5"/>`,
  );
  return { name: "tap", shapes };
}

function drawHeartbeat(fields: Fields): Drawing {
  const isBroken = fields.number(6) > 0;
  const crack = isBroken ? `<path d="${CRACK}" stroke="#000" stroke-width="5"/>` : "";
  return {
    name: `${isBroken ? "broken heart" : "heartbeat"}, ${Math.round(fields.number(1))} beats a minute`,
    shapes: [placed(CENTRE, `<path d="${HEART}" fill="${RED}"/>${crack}`)],
  };
}

/** Each stroke is two bytes that we pass over, its number of points, and the points. */
function drawStrokes(fields: Fields): Drawing {
  const data = fields.bytes(2);
  const shapes: string[] = [];
  for (let at = 0; at + 4 <= data.length; ) {
    const end = at + 4 + data.readUInt16LE(at + 2) * 4;
    shapes.push(stroke(pointsIn(data.subarray(at + 4, end)), colourAt(fields.bytes(3), shapes.length), 4));
    at = end;
  }
  return { name: "sketch", shapes };
}

function drawKisses(fields: Fields): Drawing {
  return {
    name: "kiss",
    shapes: pointsIn(fields.bytes(2)).map((point) => placed(point, `<path d="${LIPS}" fill="${RED}"/>`)),
  };
}

function drawFireball(fields: Fields): Drawing {
  const trail = pointsIn(fields.bytes(5));
  const ball = '<circle r="28" fill="#ff9500" opacity=".45"/><circle r="16" fill="#ffcc00"/>';
  return { name: "fireball", shapes: [stroke(trail, "#ff6a00", 10), placed(trail.at(-1) ?? CENTRE, ball)] };
}

/** Pairs of 16-bit fractions of the canvas, whose origin is at the bottom. */
function pointsIn(bytes: Buffer): Point[] {
  return Array.from({ length: Math.floor(bytes.length / 4) }, (_, i) => ({
    x: round((bytes.readUInt16LE(i * 4) / 0xffff) * WIDTH),
    y: round((1 - bytes.readUInt16LE(i * 4 + 2) / 0xffff) * HEIGHT),
  }));
}

function colourAt(rgba: Buffer, index: number): string {
  return rgba.length >= index * 4 + 3 ? `#${rgba.toString("hex", index * 4, index * 4 + 3)}` : "#ffffff";
}

function placed({ x, y }: Point, shapes: string): string {
  return `<g transform="translate(${x} ${y})">${shapes}</g>`;
}
