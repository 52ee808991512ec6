import { html } from "hono/html";
import type { ChangeTotals } from "../../backup/diff/diff.js";
import { formatBytes } from "../../core/units.js";
import type { Shown } from "../../jobs/browse/views.js";
import type { Snapshot } from "../../store/snapshots.js";
import type { Request } from "../context.js";
import { type Html, named } from "./format.js";
import { currentIf, empty, notice, pager, sheet, snapshotSelect } from "./frame.js";
import { filePath, phonePath } from "./paths.js";

export const compareForm = (
  udid: string,
  snapshots: readonly Snapshot[],
  older: Snapshot,
  newer: Snapshot,
): Html =>
  html`<form class="choice" action="${phonePath(udid, "changes")}" data-busy="Comparing…">${snapshotSelect("From", "from", snapshots, older)}${snapshotSelect("to", "to", snapshots, newer)}<button>Compare</button></form>`;

const cells = ({ added, changed, removed, sizeChange }: ChangeTotals): Html =>
  html`${[added, changed, removed].map((count) => html`<td>${count.toLocaleString("en-US")}</td>`)}<td>${sizeChange < 0 ? "−" : "+"}${formatBytes(Math.abs(sizeChange))}</td>`;

export function changesPage(
  c: Request,
  snapshots: readonly Snapshot[],
  older: Snapshot,
  newer: Snapshot,
  { totals, apps, chosen, files, notes }: Shown<"changes">,
): Html {
  const { udid } = c.var.phone;
  const byApp = html`<section class="panel"><table class="figures">
<thead><tr><th>App</th><th>Added</th><th>Changed</th><th>Removed</th><th>Size</th></tr></thead>
<tbody>${apps.map(
    (app) =>
      html`<tr><th scope="row"><a href="${phonePath(udid, "changes", { from: older.id, to: newer.id, app: app.key })}#files" ${currentIf(app.key === chosen?.key)}>${named(app.title)}</a><small>${named(app.app)}</small></th>${cells(app)}</tr>`,
  )}</tbody>
<tfoot><tr><th scope="row">All</th>${cells(totals)}</tr></tfoot></table></section>`;
  const copy = (snapshot: Snapshot, id: string, size: number | null, label: string): Html | false =>
    size !== null &&
    html`<a class="button" href="${filePath(udid, snapshot.id, id, "original")}">${label}, ${formatBytes(size)}</a>`;
  const ofApp =
    chosen &&
    html`<section class="panel" id="files"><h2>${named(chosen.title)}</h2><ul class="list">${files.items.map(
      ({ change, path, id, sizeBefore, sizeAfter }) =>
        html`<li><span class="pill ${change === "removed" ? "bad" : change === "added" ? "good" : "plain"}">${change}</span><div class="what">${named(path)}</div>${copy(older, id, sizeBefore, "Before")}${copy(newer, id, sizeAfter, "After")}</li>`,
    )}</ul>${pager(c, files)}</section>`;
  return sheet(
    c,
    "What changed",
    html`<div class="title"><h1>What changed</h1>${compareForm(udid, snapshots, older, newer)}</div>${notice("warning", notes)}
${apps.length > 0 ? byApp : empty("good", "Nothing", "No file was added, changed or removed.")}${ofApp}`,
  );
}
