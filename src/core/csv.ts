/** Also after blanks, which some spreadsheets trim first. */
const FORMULA = /^(?:[\t\r]|[\s\0]*[-=+@\uFF0D\uFF1D\uFF0B\uFF20])/;

/** Rows as Excel wants them: a BOM at the start of the file, CRLF, and no formulas. */
export async function csvLines(
  rows: readonly (readonly string[])[],
  { isStart = false } = {},
): Promise<string> {
  const { stringify } = await import("csv-stringify/sync");
  const cells = rows.map((row) => row.map((cell) => (FORMULA.test(cell) ? `'${cell}` : cell)));
  return stringify(cells, { record_delimiter: "windows", quoted: true, bom: isStart });
}
