import { html } from "hono/html";
import { clockLength } from "../../core/units.js";
import type { Shown } from "../../jobs/browse/views.js";
import type { Chosen, Request } from "../context.js";
import { dateOf, type Html, named } from "./format.js";
import { empty, pager, sheet, snapshotHeading } from "./frame.js";
import { icon } from "./icons.js";
import { filePath } from "./paths.js";

export function callsPage(c: Request, chosen: Chosen, calls: Shown<"calls">): Html {
  const rows = calls.items.map(
    ({ name, addresses, missed, direction, service, video, startedAt, durationSeconds }) => {
      const kind = missed ? "Missed" : direction === "incoming" ? "Incoming" : "Outgoing";
      const details = [
        kind,
        video ? `${service} video` : service,
        durationSeconds > 0 && clockLength(durationSeconds),
      ].filter(Boolean);
      return html`<li class="${missed && "missed"}">${icon(direction === "incoming" ? "in" : "out")}
<div class="what"><b>${named(name ?? (addresses.join(", ") || "Unknown"))}</b><small>${details.join(" · ")}${name && addresses.length > 0 && html` · ${named(addresses.join(", "))}`}</small></div><span class="when">${dateOf(startedAt)}</span></li>`;
    },
  );
  return listPage(c, "Calls", chosen, calls, rows);
}

export function voicemailPage(c: Request, chosen: Chosen, voicemails: Shown<"voicemails">): Html {
  const rows = voicemails.items.map(
    ({ name, address, receivedAt, durationSeconds, transcript, deletedAt, heard, audioId }) => {
      const link = (form: "shown" | "original"): string =>
        filePath(c.var.phone.udid, chosen.snapshot.id, audioId ?? "", form);
      const caller = name ?? address ?? "Unknown";
      const player = audioId
        ? html`<div class="player"><audio controls preload="none" aria-label="Voicemail from ${caller}" src="${link("shown")}"></audio><a class="round" href="${link("original")}" aria-label="Download">${icon("download")}</a></div>`
        : html`<small>The phone never fetched the recording.</small>`;
      return html`<li class="voicemail">${icon("voicemail")}<div class="what"><b>${named(caller)}</b> ${deletedAt ? html`<span class="pill bad">Deleted</span>` : !heard && html`<span class="pill plain">New</span>`}
<small>${dateOf(receivedAt)} · ${clockLength(durationSeconds)}</small>${transcript && html`<p dir="auto">“${transcript}”</p>`}</div>${player}</li>`;
    },
  );
  return listPage(c, "Voicemail", chosen, voicemails, rows);
}

function listPage(
  c: Request,
  title: "Calls" | "Voicemail",
  chosen: Chosen,
  list: Shown<"calls" | "voicemails">,
  rows: Html[],
): Html {
  const content =
    list.total > 0
      ? html`<section class="panel"><ul class="list">${rows}</ul></section>${pager(c, list)}`
      : empty(
          title === "Calls" ? "calls" : "voicemail",
          "Nothing here",
          list.notes.length > 0 ? "None could be read from this backup." : "This backup has none.",
        );
  return sheet(c, title, html`${snapshotHeading(title, chosen, list.notes)}${content}`);
}
