import { html } from "hono/html";
import { formatBytes, formatCount } from "../../core/units.js";
import { type Activity, type ActivityKind, canCancel } from "../../jobs/agent/activities.js";
import { STATE_TEXT } from "../../jobs/events.js";
import { dateOf, type Html } from "./format.js";
import { button, notice } from "./frame.js";
import { icon } from "./icons.js";
import { phonePath } from "./paths.js";

const STARTING: Record<ActivityKind, string> = {
  backup: "Reaching the phone…",
  pairing: "Reaching the phone…",
  check: "Reading every file…",
};
const FAILED: Record<ActivityKind, string> = {
  backup: "The backup failed",
  pairing: "Pairing failed",
  check: "The check did not finish",
};

/** What changes several times a second. */
export function progressOf({ udid, kind, progress }: Activity): {
  id: string;
  percent: number | undefined;
  text: string;
} {
  const text = progress
    ? `${Math.floor(progress.percent)}% · ${formatCount(progress.files, "file")} · ${formatBytes(progress.bytes)}`
    : "";
  return { id: `${kind}-${udid}`, percent: progress?.percent, text };
}

export function running(activity: Activity): Html {
  const { udid, kind, state } = activity;
  const { id, percent, text } = progressOf(activity);
  const words =
    state === "starting" ? STARTING[kind] : state === "stopping" ? "Stopping…" : STATE_TEXT[state];
  const needsOwner = state.startsWith("waiting-");
  return html`<div id="${id}" class="running ${needsOwner && "needs-owner"}">${needsOwner && icon("lock")}
<div><b data-speak>${words}</b>${!needsOwner && html`<progress max="100" aria-label="Progress" ${percent !== undefined && html`value="${percent}"`}></progress><small>${text}</small>`}</div>
${canCancel(activity) && button(phonePath(udid, `cancel/${kind}`), "Cancel")}</div>`;
}

export function ended({ kind, outcome }: Activity): Html {
  if (!outcome) return html``;
  const { ok, lines, code, date } = outcome;
  // A check stays on the page until the next one, however long that takes.
  const isVerdict = kind === "check" && (code === undefined || code === "BACKUP_DAMAGED");
  const title = isVerdict ? `${code ? "Found damaged" : "Checked"} on ${dateOf(date)}` : code && FAILED[kind];
  const shown =
    code === "CANCELLED"
      ? notice("plain", [`The ${kind} was cancelled. Nothing is lost.`])
      : notice(code ? "bad" : ok ? "good" : "warning", lines, title);
  return html`<div data-speak>${shown}</div>`;
}
