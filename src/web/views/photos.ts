import { html } from "hono/html";
import { formatBytes, formatCount } from "../../core/units.js";
import type { Photo } from "../../jobs/browse/camera-roll.js";
import { DELETED, DELETED_HIDDEN } from "../../jobs/browse/slice.js";
import type { Shown } from "../../jobs/browse/views.js";
import { longMonth } from "../../messages/export/html/dates.js";
import { type Chosen, pathOf, type Request } from "../context.js";
import { type Html, named } from "./format.js";
import { currentIf, empty, notice, pager, sheet, snapshotHeading } from "./frame.js";
import { icon } from "./icons.js";
import { filePath, phonePath } from "./paths.js";

const TITLES = new Map([
  [DELETED, "No longer on the phone"],
  [DELETED_HIDDEN, "Hidden, and gone"],
  ["undated", "Date unknown"],
]);

function titleOf(group: string): string {
  if (/^\d{4}-(0\d|1[0-2])$/.test(group)) return longMonth(`${group}-01`);
  return TITLES.get(group) ?? group;
}

const pathTo = (udid: string, snapshot: string, group: string, photo: Photo): string =>
  phonePath(udid, `photos/${photo.snapshot}/${encodeURIComponent(photo.id)}`, { snapshot, group });

export function photosPage(c: Request, chosen: Chosen, album: Shown<"photos">): Html {
  const [{ udid }, snapshot] = [c.var.phone, chosen.snapshot.id];
  const { groups, group = "", items, total, locked } = album;
  const groupLink = (name: string, count?: number): Html =>
    html`<a href="${phonePath(udid, "photos", { snapshot, group: name })}" ${currentIf(name === group)}>${titleOf(name)}<span>${count?.toLocaleString("en-US")}</span></a>`;
  const tile = (photo: Photo): Html => {
    const at = (form: "thumbnail" | "original"): string => filePath(udid, photo.snapshot, photo.id, form);
    return html`<li><a class="thumb" href="${pathTo(udid, snapshot, group, photo)}"><img loading="lazy" src="${at("thumbnail")}" alt="${photo.name}">${photo.isVideo && icon("play")}</a><a class="round" href="${at("original")}" aria-label="Download ${photo.name}">${icon("download")}</a></li>`;
  };
  const unlock = phonePath(udid, "unlock", { snapshot: locked[0], next: pathOf(c) });
  const grid =
    total > 0
      ? html`<div class="title"><h2>${titleOf(group)} <small>${formatCount(total, "item")}</small></h2><a class="button" href="${phonePath(udid, `snapshots/${snapshot}/photos/${encodeURIComponent(group)}`)}">${icon("download")}Download all</a></div>
${group === DELETED && html`<p class="small">Older backups have these, and the chosen one does not. With iCloud Photos turned on, the phone may still have them.</p>`}<ul class="thumbs">${items.map(tile)}</ul>${pager(c, album)}`
      : group === DELETED
        ? empty(
            "photos",
            "None found",
            groups.some(({ name }) => name === DELETED_HIDDEN)
              ? "The only ones were in the Hidden album."
              : "No older backup that could be read has a photo that this one lacks.",
          )
        : empty(
            "photos",
            "No photos",
            "With iCloud Photos turned on, a phone leaves most of them out of its backups.",
          );
  return sheet(
    c,
    "Photos",
    html`${snapshotHeading("Photos", chosen, album.notes, { group: group === DELETED ? group : undefined })}
${notice("warning", locked.length > 0 ? [html`${formatCount(locked.length, "older backup was", "older backups were")} not searched for want of a password. <a href="${unlock}">Enter it</a>`] : [])}
<div class="album"><nav class="groups" aria-label="Months">${groupLink(DELETED)}${groups.map(({ name, count }) => groupLink(name, count))}</nav><section>${grid}</section></div>`,
    "wide",
  );
}

export function photoPage(
  c: Request,
  snapshot: string,
  group: string,
  { photo, before, after, offset }: NonNullable<Shown<"photo">>,
): Html {
  const { udid } = c.var.phone;
  const at = ({ snapshot: from, id }: Photo, form: "shown" | "original"): string =>
    filePath(udid, from, id, form);
  const step = (to: Photo | undefined, rel: string, label: string): Html | undefined =>
    to && html`<a class="button" rel="${rel}" href="${pathTo(udid, snapshot, group, to)}">${label}</a>`;
  return sheet(
    c,
    "Photo",
    html`<div class="title"><div><a href="${phonePath(udid, "photos", { snapshot, group, offset })}">‹ ${titleOf(group)}</a><h1>${named(photo.name)}</h1></div>
<div class="actions">${step(before, "prev", "Previous")}${step(after, "next", "Next")}
${photo.live && html`<a class="button" href="${at(photo.live, "original")}">${icon("download")}Live video</a>`}
<a class="button primary" href="${at(photo, "original")}">${icon("download")}Download, ${formatBytes(photo.size)}</a></div></div>
<div class="viewer">${photo.isVideo ? html`<video controls preload="metadata" src="${at(photo, "shown")}"></video>` : html`<img src="${at(photo, "shown")}" alt="${photo.name}">`}</div>`,
    "wide",
  );
}
