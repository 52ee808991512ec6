import type { PlistValue } from "./values.js";

const HEAD = `<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">`;
const ESCAPES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;" };
const TO_ESCAPE = /[&<>\r]|[^\t\n\x20-\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/gu;

/** Characters that XML forbids are written as U+FFFD. */
export function writeXmlPlist(value: PlistValue): string {
  return `${HEAD}\n${element(value, "")}</plist>\n`;
}

const escapeText = (text: string): string =>
  text.replace(TO_ESCAPE, (character) => ESCAPES[character] ?? "\uFFFD");

function element(value: PlistValue, indent: string): string {
  const line = (name: string, content: string | number | bigint): string =>
    `${indent}<${name}>${content}</${name}>\n`;
  if (value === null) return "";
  if (typeof value === "string") return line("string", escapeText(value));
  if (typeof value === "boolean") return `${indent}<${value}/>\n`;
  if (typeof value !== "object")
    return line(typeof value === "bigint" || Number.isSafeInteger(value) ? "integer" : "real", value);
  if (value instanceof Date) return line("date", value.toISOString().replace(/\.\d+/, ""));
  if (Buffer.isBuffer(value)) return line("data", value.toString("base64"));
  const inner = `${indent}\t`;
  if (Array.isArray(value))
    return line("array", `\n${value.map((item) => element(item, inner)).join("")}${indent}`);
  const entries = Object.entries(value).map(([key, item]) =>
    item === undefined || item === null
      ? ""
      : `${inner}<key>${escapeText(key)}</key>\n${element(item, inner)}`,
  );
  return line("dict", `\n${entries.join("")}${indent}`);
}
