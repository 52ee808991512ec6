import { csvLines } from "../../core/csv.js";
import { printable } from "../terminal/output.js";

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

export async function printCsv<Row>(
  rows: readonly Row[],
  columns: Readonly<Record<string, (row: Row) => string | null>>,
): Promise<void> {
  const cells = rows.map((row) => Object.values(columns).map((cell) => printable(cell(row) ?? "")));
  process.stdout.write(await csvLines([Object.keys(columns), ...cells], { isStart: true }));
}
