import { html } from "hono/html";
import { formatBytes, formatCount } from "../../core/units.js";
import { notesOn } from "../../jobs/list-snapshots.js";
import type { Snapshot } from "../../store/snapshots.js";
import type { Request } from "../context.js";
import { ended, running } from "./activity.js";
import { compareForm } from "./changes.js";
import { ago, dateOf, type Html } from "./format.js";
import { button, empty, notice, sheet } from "./frame.js";
import { phonePath } from "./paths.js";
import { plot } from "./plot.js";

/** `damage` is all that is known, also of what is in no snapshot. */
export function historyPage(c: Request, snapshots: readonly Snapshot[], damage: readonly string[]): Html {
  const { udid } = c.var.phone;
  const check = c.var.household.activities.latest(udid, "check");
  const [newest, previous] = snapshots;
  const entry = (snapshot: Snapshot, i: number): Html => {
    const { id, date, size, addedBytes, files, iosVersion, pinned } = snapshot;
    const before = snapshots[i + 1];
    const to = (rest: string): string => phonePath(udid, rest, { snapshot: id });
    const tags = notesOn(snapshot, i === 0).map(
      (note) => html`<span class="pill ${/^[A-Z]+$/.test(note) ? "bad" : "plain"}">${note}</span>`,
    );
    return html`<li id="snapshot-${id}" class="${pinned && "pinned"}">
<div><h3>${dateOf(date)}</h3>${tags}
<p>${ago(date)} · ${formatBytes(size)} in ${formatCount(files, "file")} · ${formatBytes(addedBytes)} added${iosVersion && html` · iOS ${iosVersion}`}</p></div>
<div class="actions">
${before && html`<a class="button" href="${phonePath(udid, "changes", { from: before.id, to: id })}">What changed</a>`}
<a class="button" href="${to("photos")}">Photos</a><a class="button" href="${to("files")}">Files</a>
${check?.outcome !== null && button(to("verify"), "Verify")}${button(to(pinned ? "unpin" : "pin"), pinned ? "Unpin" : "Pin")}
</div></li>`;
  };
  const content = newest
    ? html`<section class="panel"><h2>Size of each backup</h2>${plot(snapshots)}</section>
<section class="panel"><h2>${formatCount(snapshots.length, "backup")}</h2>
<p class="small">Old ones are thinned out as new ones come, unless they are pinned. Verify reads every file and compares it with its checksum.</p>
<ol class="timeline">${snapshots.map(entry)}</ol></section>`
    : empty("history", "No backup yet", "Each backup of this phone will be listed here.");
  return sheet(
    c,
    "History",
    html`<div class="title"><h1>History</h1>${newest && previous && compareForm(udid, snapshots, previous, newest)}</div>
<div id="check" data-live>${check && (check.outcome ? ended(check) : running(check))}</div>
<div id="history" data-live>${notice("bad", damage, "Known damage")}${content}</div>`,
  );
}
