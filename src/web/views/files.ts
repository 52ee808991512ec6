import { html } from "hono/html";
import { formatBytes, formatCount } from "../../core/units.js";
import type { Listing, TreeItem } from "../../jobs/browse/file-tree.js";
import { elementFor } from "../../messages/export/attachments/file-types.js";
import type { Chosen, Request } from "../context.js";
import { dateOf, type Html, named } from "./format.js";
import { currentIf, empty, pager, sheet, snapshotHeading } from "./frame.js";
import { icon } from "./icons.js";
import { filePath, phonePath } from "./paths.js";

export function filesPage(c: Request, chosen: Chosen, listing: Listing): Html {
  const [{ udid }, snapshot] = [c.var.phone, chosen.snapshot.id];
  const { trail, items, notes } = listing;
  const here = trail.at(-1)?.id;
  const toFolder = (folder: string | undefined): string => phonePath(udid, "files", { snapshot, folder });
  const toZip = (folder: string): string => phonePath(udid, `snapshots/${snapshot}/folders/${folder}`);
  const row = ({ id, name, detail, files, size, modifiedMs }: TreeItem): Html => {
    const download = files === null ? filePath(udid, snapshot, id, "original") : toZip(id);
    const open =
      files !== null ? toFolder(id) : elementFor(name) ? filePath(udid, snapshot, id, "shown") : download;
    const more = files === null ? modifiedMs !== null && dateOf(modifiedMs) : formatCount(files, "file");
    return html`<li>${icon(files === null ? "file" : "files")}<a class="what" href="${open}"><b>${named(name || "(no name)")}</b><small>${more}${detail && html` · ${named(detail)}`}</small></a>
<span class="when">${formatBytes(size)}</span><a class="round" href="${download}" aria-label="Download ${name}">${icon("download")}</a></li>`;
  };
  return sheet(
    c,
    "Files",
    html`${snapshotHeading("Files", chosen, notes, { folder: here })}
<div class="title"><nav class="trail" aria-label="Folders above">${[
      { id: undefined, name: "All apps" },
      ...trail,
    ].map(
      ({ id, name }) =>
        html`<a href="${toFolder(id)}" ${currentIf(id === here)}>${named(name || "(no name)")}</a>`,
    )}</nav>${here && html`<a class="button" href="${toZip(here)}">${icon("download")}Download this folder</a>`}</div>
${listing.total > 0 ? html`<section class="panel"><ul class="list">${items.map(row)}</ul></section>` : empty("files", "No files", "This backup lists none.")}${pager(c, listing)}`,
  );
}
