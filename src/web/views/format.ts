import { html } from "hono/html";
import { isoOrNull } from "../../core/time/iso.js";
import { TimeZone } from "../../core/time/time-zone.js";
import { shortDay } from "../../messages/export/html/dates.js";

export type Html = ReturnType<typeof html>;

export const ZONE = new TimeZone();

const UNITS = [
  ["day", 86_400_000],
  ["hour", 3_600_000],
  ["minute", 60_000],
] as const;
const RELATIVE = new Intl.RelativeTimeFormat("en");

type Moment = Date | string | number;

/** An app can give its files any date, or none. */
function formatted(moment: Moment | null, format: (local: string) => string): string {
  const iso = isoOrNull(+new Date(moment ?? 0));
  return iso === null ? "Date unknown" : format(ZONE.format(iso));
}

export const dayOf = (moment: Moment): string => formatted(moment, (local) => shortDay(local.slice(0, 10)));

/** "1 Mar 2026, 18:05". */
export const dateOf = (moment: Moment | null): string =>
  formatted(moment, (local) => `${shortDay(local.slice(0, 10))}, ${local.slice(11, 16)}`);

export function ago(date: Date): string {
  const ms = +date - Date.now();
  const unit = UNITS.find(([, length]) => Math.abs(ms) >= length);
  return unit ? RELATIVE.format(Math.trunc(ms / unit[1]), unit[0]) : "just now";
}

/** A name from a phone, kept from reordering the words around it. */
export const named = (text: string): Html => html`<bdi>${text}</bdi>`;

/** A sentence that was written for the terminal, with its commands set off. */
export const sentence = (text: string): Html =>
  html`${text.split(/`(ibackup [^`]*)`/).map((part, i) => (i % 2 === 1 ? html`<code>${part}</code>` : part))}`;
