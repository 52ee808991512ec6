export interface Point {
  x: number;
  y: number;
}

export function svg(width: number, height: number, shapes: readonly string[]): string {
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" height="${height}" fill="none" stroke-linecap="round" stroke-linejoin="round">${shapes.join("")}</svg>`;
}

/** A line through the points; a single point is a dot. */
export function stroke(points: readonly Point[], colour: string, width: number): string {
  const path = points.map(({ x, y }) => `${round(x)} ${round(y)}`).join("L");
  return (
    path &&
    `<path d="M${path}${points.length === 1 ? "h0" : ""}" stroke="${colour}" stroke-width="${round(width)}"/>`
  );
}

export function round(value: number): number {
  return Math.round(value * 10) / 10;
}
