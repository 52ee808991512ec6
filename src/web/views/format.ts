import { html } from "hono/html";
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

export const dayOf = (moment: Moment): string =>
  shortDay(ZONE.format(new Date(moment).toISOString()).slice(0, 10));

/** "1 Mar 2026, 18:05". */
export const dateOf = (moment: Moment | null): string =>
  moment === null
    ? "Date unknown"
    : `${dayOf(moment)}, ${ZONE.format(new Date(moment).toISOString()).slice(11, 16)}`;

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
