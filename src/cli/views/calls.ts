import { resolve } from "node:path";
import { csvLines } from "../../core/csv.js";
import { expandHome } from "../../core/typed-path.js";
import { formatCount } from "../../core/units.js";
import { print, printable } from "../terminal/output.js";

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
