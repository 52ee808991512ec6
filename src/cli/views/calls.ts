import { resolve } from "node:path";
import { csvLines } from "../../core/csv.js";
import { expandHome } from "../../core/typed-path.js";
import { formatCount } from "../../core/units.js";
import { print, printable } from "../terminal/output.js";

/** "1:05", "2:00:09". */
export function clockLength(seconds: number): string {
  const whole = Math.round(seconds);
  const parts = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  return parts
    .slice(whole < 3600 ? 1 : 0)
    .map((part, i) => String(part).padStart(i === 0 ? 1 : 2, "0"))
    .join(":");
}

export const yesOrNo = (value: boolean): string => (value ? "Yes" : "No");

/** Into the file `out`, else to standard output. */
export async function writeCsv<Row>(
  out: string | undefined,
  rows: readonly Row[],
  columns: Readonly<Record<string, (row: Row) => string | null>>,
): Promise<void> {
  const cells = rows.map((row) => Object.values(columns).map((cell) => printable(cell(row) ?? "")));
  const text = await csvLines([Object.keys(columns), ...cells], { isStart: true });
  if (out === undefined || out === "-") return void process.stdout.write(text);
  const { writeSingleFile } = await import("../../messages/export/output/single-file.js");
  const path = resolve(expandHome(out));
  await writeSingleFile(path, async (sink) => sink.write(text));
  print(`Saved ${formatCount(rows.length, "row")} to ${path}`);
}
