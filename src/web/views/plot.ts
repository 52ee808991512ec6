import { html } from "hono/html";
import { formatBytes } from "../../core/units.js";
import type { Snapshot } from "../../store/snapshots.js";
import { dateOf, dayOf, type Html } from "./format.js";

/** Room for this many is kept, so that two backups are not two walls. */
const FEWEST_COLUMNS = 12;

/** A bar for each snapshot, oldest first: its size, and within that what it added. */
export function plot(newestFirst: readonly Snapshot[]): Html {
  const snapshots = newestFirst.toReversed();
  const columns = Math.max(FEWEST_COLUMNS, snapshots.length);
  const largest = Math.max(1, ...snapshots.map(({ size }) => size));
  const bar = (look: string, i: number, bytes: number): Html => {
    const height = bytes > 0 ? Math.max(1, (100 * bytes) / largest) : 0;
    const x = (100 * (columns - snapshots.length + i + 0.15)) / columns;
    return html`<rect class="${look}" rx="3" x="${x.toFixed(2)}%" width="${(70 / columns).toFixed(2)}%" y="${(100 - height).toFixed(2)}%" height="${height.toFixed(2)}%"/>`;
  };
  const [first, last] = [snapshots[0] as Snapshot, snapshots.at(-1) as Snapshot];
  return html`<figure class="plot">
<div class="scale" aria-hidden="true"><span>${formatBytes(largest)}</span><span>${formatBytes(Math.round(largest / 2))}</span><span>0</span></div>
<svg role="img" aria-label="From ${formatBytes(first.size)} to ${formatBytes(last.size)}. The list below has each figure.">
${[0, 50, 100].map((y) => html`<line x1="0" x2="100%" y1="${y}%" y2="${y}%"/>`)}
${snapshots.map(
  ({ date, size, addedBytes }, i) =>
    html`<g><title>${dateOf(date)}: ${formatBytes(size)}, ${formatBytes(addedBytes)} added</title>${bar("size", i, size)}${bar("added", i, addedBytes)}</g>`,
)}</svg>
<figcaption><span class="key size">Shared with the one before</span><span class="key added">Added</span><span>${dayOf(first.date)} to ${dayOf(last.date)}</span></figcaption>
</figure>`;
}
