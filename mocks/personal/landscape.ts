import { encodePng } from "./png.js";

type Colour = readonly [red: number, green: number, blue: number];

const WIDTH = 480;
const HEIGHT = 320;
const SHORE = 224;
const RIDGES = 3;
const SUN_RADIUS = 20;

/** Sunset, morning, dusk and autumn: the top of the sky, the horizon, and the nearest hills. */
const PALETTES = [
  { sky: [74, 78, 150], horizon: [255, 178, 120], land: [44, 36, 78] },
  { sky: [84, 160, 226], horizon: [226, 240, 238], land: [28, 92, 78] },
  { sky: [30, 44, 100], horizon: [236, 156, 176], land: [22, 28, 62] },
  { sky: [112, 172, 204], horizon: [255, 226, 168], land: [132, 66, 40] },
] as const;

const drawn = new Map<number, Buffer>();

/** A PNG of hills over a lake. Each number gives another one. */
export function landscape(number: number): Buffer {
  const png = drawn.get(number) ?? encodePng(WIDTH, HEIGHT, draw(number));
  drawn.set(number, png);
  return png;
}

function draw(number: number): Uint8Array {
  const { sky, horizon, land } = PALETTES[number % PALETTES.length] ?? PALETTES[0];
  const pixels = new Uint8Array(WIDTH * HEIGHT * 3);
  const paint = (x: number, y: number, colour: Colour, opacity: number): void => {
    for (let channel = 0, at = (y * WIDTH + x) * 3; channel < 3; channel++, at++) {
      const under = pixels[at] ?? 0;
      pixels[at] = under + ((colour[channel] ?? 0) - under) * Math.min(1, opacity);
    }
  };
  const row = (y: number): Buffer => Buffer.from(pixels.buffer, y * WIDTH * 3, WIDTH * 3);

  for (let y = 0; y < SHORE; y++) row(y).fill(Uint8Array.from(mix(sky, horizon, Math.min(1, y / 160))));

  const sunX = 110 + ((number * 97 + 210) % 260);
  for (let y = 30; y < 170; y++) {
    for (let x = sunX - 70; x < sunX + 70; x++) {
      const distance = Math.sqrt((x - sunX) ** 2 + (y - 100) ** 2);
      const glow = 0.6 * Math.max(0, 1 - distance / 70) ** 2;
      paint(x, y, [255, 248, 222], Math.max(glow, SUN_RADIUS - distance));
    }
  }

  for (let ridge = 0; ridge < RIDGES; ridge++) {
    const colour = mix(mix(horizon, sky, 0.45), land, (ridge + 1) / RIDGES);
    for (let x = 0; x < WIDTH; x++) {
      const top = 136 + ridge * 30 + roughness(x, number * 5 + ridge * 11) * (24 - ridge * 6);
      for (let y = Math.floor(top); y < SHORE; y++) paint(x, y, colour, y + 1 - top);
    }
  }

  for (let y = SHORE; y < HEIGHT; y++) {
    const depth = y - SHORE;
    row(SHORE - 1 - Math.round(depth * 1.6 + 2 + 2 * Math.sin(depth * 1.1))).copy(row(y));
    for (let x = 0; x < WIDTH; x++) paint(x, y, sky, 0.3);
  }
  return pixels;
}

function roughness(x: number, seed: number): number {
  return Math.sin(x / 61 + seed) + Math.sin(x / 27 + seed * 2.3) / 2.6 + Math.sin(x / 9 + seed * 4.1) / 11;
}

function mix(from: Colour, to: Colour, share: number): Colour {
  const channel = (i: 0 | 1 | 2): number => from[i] + (to[i] - from[i]) * share;
  return [channel(0), channel(1), channel(2)];
}
