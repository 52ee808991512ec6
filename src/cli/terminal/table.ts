import { oneLine, print } from "./output.js";

export interface Column<Row> {
  title: string;
  cell(row: Row): string;
  alignRight?: boolean;
}

export function printTable<Row>(rows: readonly Row[], columns: readonly Column<Row>[]): void {
  const lines = [
    columns.map((column) => column.title),
    ...rows.map((row) => columns.map((column) => oneLine(column.cell(row)))),
  ];
  const widths = columns.map((_, i) => lines.reduce((max, line) => Math.max(max, widthOf(line[i] ?? "")), 0));
  for (const line of lines) {
    const cells = line.map((cell, i) => {
      const padding = " ".repeat((widths[i] ?? 0) - widthOf(cell));
      return columns[i]?.alignRight ? padding + cell : cell + padding;
    });
    print(cells.join("  ").trimEnd());
  }
}

/** Label and value pairs, with the values lined up. Pairs without a value are left out. */
export function printFields(fields: readonly (readonly [string, string | null | undefined])[]): void {
  const width = Math.max(...fields.map(([label]) => label.length)) + 1;
  for (const [label, value] of fields) {
    if (value !== undefined && value !== null) print(`${`${label}:`.padEnd(width)} ${oneLine(value)}`);
  }
}

/** Terminal columns: two for emoji and East Asian characters, none for marks and joiners. */
function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  const visible = text.replace(/\u200D.|[\p{M}\p{Cf}\p{Emoji_Modifier}]/gu, "");
  const wide = visible.match(/[\p{Emoji_Presentation}\u2E80-\uA4CF\uAC00-\uD7A3\uFF00-\uFF60]/gu);
  return [...visible].length + (wide?.length ?? 0);
}
