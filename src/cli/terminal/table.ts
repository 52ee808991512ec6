import { oneLine, printVerbatim } from "./output.js";
import { columnsOf, widthOf, wrap } from "./wrap.js";

const GAP = "  ";
/** A cell up to this wide, such as a date with its time, is never broken. */
const SHORT_CELL = 16;

export interface Column<Row> {
  title: string;
  cell(row: Row): string;
  alignRight?: boolean;
}

interface Measured {
  /** The title first. */
  cells: string[];
  alignRight: boolean | undefined;
  width: number;
  narrowest: number;
}

/** Nothing is cut off to fit a terminal: long cells wrap, and a column that cannot goes below each row. */
export function printTable<Row>(rows: readonly Row[], columns: readonly Column<Row>[]): void {
  const beside = columns.map(({ title, cell, alignRight }): Measured => {
    const cells = [title, ...rows.map((row) => oneLine(cell(row)))];
    const unbreakable = cells.flatMap((text) =>
      widthOf(text) > SHORT_CELL ? wrap(text, SHORT_CELL, "") : text,
    );
    return { cells, alignRight, width: widest(cells), narrowest: widest(unbreakable) };
  });
  const below = fit(beside, columnsOf(process.stdout));
  for (let row = 0; row <= rows.length; row++) {
    const wrapped = beside.map(({ cells, width }) => wrap(cells[row] ?? "", width, ""));
    for (let line = 0; wrapped.some((lines) => line < lines.length); line++) {
      const cells = beside.map(({ width, alignRight }, i) => {
        const text = wrapped[i]?.[line] ?? "";
        const padding = " ".repeat(Math.max(0, width - widthOf(text)));
        return alignRight ? padding + text : text + padding;
      });
      printVerbatim(cells.join(GAP).trimEnd());
    }
    for (const { cells } of below) if (cells[row]) printVerbatim(GAP + cells[row]);
  }
}

const widest = (texts: readonly string[]): number =>
  texts.reduce((max, text) => Math.max(max, widthOf(text)), 0);

/** Narrows the columns to `limit`, and takes out and gives those that there is no room for. */
function fit(columns: Measured[], limit: number): Measured[] {
  const excess = (key: "width" | "narrowest"): number =>
    columns.reduce((sum, column) => sum + column[key] + GAP.length, -GAP.length) - limit;
  const most = (measure: (column: Measured) => number): Measured =>
    columns.reduce((a, b) => (measure(b) >= measure(a) ? b : a));
  const below: Measured[] = [];
  while (columns.length > 1 && excess("narrowest") > 0)
    below.push(...columns.splice(columns.indexOf(most(({ narrowest }) => narrowest)), 1));
  while (columns.length > 1 && excess("width") > 0) most(({ width, narrowest }) => width - narrowest).width--;
  return below;
}

/** Label and value pairs, with the values lined up. Pairs without a value are left out. */
export function printFields(fields: readonly (readonly [string, string | null | undefined])[]): void {
  const width = Math.max(...fields.map(([label]) => label.length)) + 2;
  for (const [label, value] of fields) {
    if (value === undefined || value === null) continue;
    const lead = `${label}:`.padEnd(width);
    const isPath = /^(\/|\w:\\|\\\\)/.test(value);
    const line = lead + oneLine(value);
    printVerbatim(isPath ? line : wrap(line, columnsOf(process.stdout), lead).join("\n"));
  }
}
