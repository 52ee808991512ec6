const ENTITIES: Readonly<Record<string, string>> = {
  "&": "&amp;",
  "<": "&lt;",
  ">": "&gt;",
  '"': "&quot;",
  "'": "&#39;",
  "\0": "\uFFFD",
};
const SPECIAL = /[&<>"'\0]/;
const EVERY_SPECIAL = new RegExp(SPECIAL, "g");
const SAFE_SCHEMES = ["http:", "https:", "mailto:", "tel:", "sms:"];
const TONES = 6;

/** From a page of a conversation to the top of the export. */
export const TO_ROOT = "../../";

/** Makes text safe between tags and in a quoted attribute. */
export function escapeHtml(text: string): string {
  return SPECIAL.test(text) ? text.replace(EVERY_SPECIAL, (character) => ENTITIES[character] ?? "") : text;
}

/** A name within a line, kept from reordering the words around it. */
export function isolated(text: string): string {
  return `<bdi>${escapeHtml(text)}</bdi>`;
}

/** The attributes of a link out of the export, if its scheme is safe. */
export function linkAttributes(address: string | null | undefined): string | undefined {
  if (!address || !URL.canParse(address)) return undefined;
  const { protocol, href } = new URL(address);
  if (!SAFE_SCHEMES.includes(protocol)) return undefined;
  return `href="${escapeHtml(href)}" title="${escapeHtml(href)}" rel="noopener noreferrer" target="_blank"`;
}

/** A path within the export as a relative URL, which needs no further escaping in double quotes. */
export function pathToUrl(path: string): string {
  return path.split("/").map(encodeURIComponent).join("/");
}

/** Up to two letters for a round badge, and the class that gives the badge its colour. */
export function badgeFor(name: string): { initials: string; tone: string } {
  const letters = name.match(/(?<![^\s~])\p{L}/gu) ?? [];
  let sum = 0;
  for (let i = 0; i < name.length; i++) sum = (sum * 31 + name.charCodeAt(i)) % 1009;
  return {
    initials: letters.slice(0, 2).join("").toUpperCase() || "#",
    tone: `tone${letters.length === 0 ? 0 : 1 + (sum % (TONES - 1))}`,
  };
}

/** `photo` is a URL from the top of the export, to which `root` leads. */
export function avatar(name: string, root: string, photo: string | undefined): string {
  const { initials, tone } = badgeFor(name);
  return `<span class="avatar ${tone}" aria-hidden="true">${photo ? `<img src="${root}${photo}" alt="">` : initials}</span>`;
}

/** The words of a card, a file or a placeholder. */
export function tileText(title: string, details: readonly string[], footnote: string | null): string {
  const lines = details.map((line) => `<span dir="auto">${escapeHtml(line)}</span>`).join("");
  const small = footnote ? `<small dir="auto">${escapeHtml(footnote)}</small>` : "";
  return `<span class="tile-text"><b dir="auto">${escapeHtml(title)}</b>${lines}${small}</span>`;
}

/** A value for a script file, in which nothing looks like a tag whatever the file is opened as. */
export function scriptValue(value: unknown): string {
  return JSON.stringify(value).replaceAll("<", "\\u003c");
}

/** A script that gives a value to the export's other scripts. */
export function define(name: string, value: unknown): string {
  return `globalThis.${name} = ${scriptValue(value)};\n`;
}
