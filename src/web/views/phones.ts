import { html } from "hono/html";
import { formatBytes, formatCount } from "../../core/units.js";
import type { Activity } from "../../jobs/agent/activities.js";
import type { HouseholdPhone, Overview } from "../../jobs/household/household.js";
import type { PhoneStatus } from "../../jobs/status.js";
import type { Request } from "../context.js";
import { ended, running } from "./activity.js";
import { ago, dateOf, type Html, named } from "./format.js";
import { button, notice, SECTIONS, type Section, sheet } from "./frame.js";
import { icon } from "./icons.js";
import { cardId, phonePath } from "./paths.js";

/** How long good news stays on a card. */
const NEWS_MS = 3_600_000;
const CONNECTIONS = { usb: "Plugged in", network: "On Wi-Fi" } as const;

export function phonesPage(c: Request, { phones, freeBytes, trouble }: Overview): Html {
  const content =
    phones.length > 0
      ? html`<div class="cards">${phones.map((phone) => card(c, phone, freeBytes, trouble !== undefined))}</div>`
      : !trouble && welcome();
  return sheet(
    c,
    "Phones",
    html`<div class="title"><h1>Phones</h1></div>
<div id="phones" data-live>${trouble && notice("bad", [trouble.message, trouble.hint ?? ""], "The backups cannot be read")}${content}</div>`,
  );
}

const welcome = (): Html => html`<div class="empty">${icon("phone")}<h2>No phone yet</h2>
<ol>
<li>Plug an iPhone into the computer that runs this page, with a cable that carries data.</li>
<li>Unlock it. It appears here by itself.</li>
<li>Choose Pair, and tap Trust on the phone.</li>
</ol>
<p class="small">If it does not appear, <code>ibackup doctor</code> on that computer says why.</p></div>`;

function card(c: Request, phone: HouseholdPhone, freeBytes: number | undefined, isUnknown: boolean): Html {
  const { udid, name, status, connection, device } = phone;
  const { activities, readers } = c.var.household;
  const jobs = (["backup", "pairing"] as const).flatMap((kind) => activities.latest(udid, kind) ?? []);
  const busy = jobs.find(({ outcome }) => !outcome);
  const [latest] = jobs
    .filter((job) => isNews(job, status))
    .sort((a, b) => +(b.outcome?.date ?? 0) - +(a.outcome?.date ?? 0));
  const [tone, verdict] = isUnknown ? ["bad", "Unknown"] : standingOf(status, latest);
  const action =
    connection === "usb" && device?.paired === false
      ? button(phonePath(udid, "pair"), "Pair this phone", "primary")
      : button(phonePath(udid, "backup"), "Back up now", "primary");
  const link = (section: Section): Html =>
    html`<a id="${section}-${udid}" href="${phonePath(udid, section)}">${icon(section)}${SECTIONS[section]}</a>`;
  const hasContent = status && (status.snapshots > 0 || status.deviceName !== null);
  return html`<article class="card" id="${cardId(udid)}" aria-labelledby="name-${udid}" tabindex="-1">
<header><span class="device ${connection && "present"}">${icon("phone")}</span>
<div><h2 id="name-${udid}">${named(name)}</h2><p>${connection ? CONNECTIONS[connection] : "Not connected"}${device?.iosVersion && html` · iOS ${device.iosVersion}`}</p></div>
<span class="pill ${tone}">${verdict}</span></header>
${!isUnknown && facts(status, freeBytes)}
${status && troubles(status, busy !== undefined || latest?.outcome?.code !== undefined)}
${!busy && latest && ended(latest)}
${busy ? running(busy) : html`<div class="actions">${action}${readers.isUnlocked(udid, c.var.visitor.id) && button(phonePath(udid, "lock"), html`${icon("lock")}Lock`)}</div>`}
${hasContent && html`<nav aria-label="${name}">${(Object.keys(SECTIONS) as Section[]).map(link)}</nav>`}
</article>`;
}

/** A failure stands until a backup has succeeded since, by any command. */
function isNews({ outcome }: Activity, status: PhoneStatus | undefined): boolean {
  if (!outcome) return false;
  const laterDates = [status?.lastBackupAt, status?.messagesCopy?.date, status?.lastError?.date];
  const isOvertaken = laterDates.some((date) => date && date > outcome.date && date <= new Date());
  return !isOvertaken && (!outcome.ok || Date.now() - +outcome.date < NEWS_MS);
}

function standingOf(
  status: PhoneStatus | undefined,
  latest: Activity | undefined,
): [tone: string, verdict: string] {
  if (status?.damage.length) return ["bad", "Damaged"];
  if (!status?.lastBackupAt && !status?.messagesCopy) return ["warning", "No backup yet"];
  if (status.overdue) return ["warning", "Overdue"];
  const failures = [status.lastError?.code, latest?.outcome?.code];
  if (failures.some((code) => code !== undefined && code !== "CANCELLED"))
    return ["warning", "Last try failed"];
  if (status.hookFailures.length > 0) return ["warning", "Hook failed"];
  return status.only || !status.lastBackupAt ? ["plain", "Messages only"] : ["good", "Backed up"];
}

function facts(status: PhoneStatus | undefined, freeBytes: number | undefined): Html {
  const { lastBackupAt, messagesCopy, size, snapshots = 0 } = status ?? {};
  const fact = (label: string, value: string, detail: string): Html =>
    html`<div><dt>${label}</dt><dd>${value}<small>${detail}</small></dd></div>`;
  return html`<dl class="facts">
${lastBackupAt ? fact("Last good backup", ago(lastBackupAt), dateOf(lastBackupAt)) : fact("Last good backup", "Never", "")}
${messagesCopy && fact("Messages copied", ago(messagesCopy.date), "That is not a backup")}
${typeof size === "number" && fact("Size", formatBytes(size), `${formatCount(snapshots, "backup")} kept`)}
${freeBytes !== undefined && fact("Free space", formatBytes(freeBytes), "on the backup disk")}
</dl>`;
}

function troubles({ damage, lastError, hookFailures }: PhoneStatus, hasNewerTry: boolean): Html {
  const repair =
    "`ibackup verify --all --repair` mends what it can, and `ibackup pull --full` has the phone send everything again.";
  const isCancelled = lastError?.code === "CANCELLED";
  return html`${notice("bad", damage.length > 0 ? [repair, ...damage] : [], "The backups are damaged")}
${lastError && !hasNewerTry && notice(isCancelled ? "plain" : "warning", [lastError.message, lastError.hint ?? ""], `The try on ${dateOf(lastError.date)} ${isCancelled ? "was stopped" : "failed"}`)}
${notice(
  "warning",
  hookFailures.map(({ message }) => message),
)}`;
}
