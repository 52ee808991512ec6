import type { Form } from "../../jobs/browse/downloads.js";

type Query = Record<string, string | number | undefined>;

export const cardId = (udid: string): string => `phone-${udid}`;
export const cardPath = (udid: string): string => `/#${cardId(udid)}`;

export function phonePath(udid: string, rest: string, query: Query = {}): string {
  const pairs = Object.entries(query).flatMap(([name, value]) =>
    value === undefined ? [] : [[name, String(value)] as [string, string]],
  );
  return `/phones/${udid}/${rest}${pairs.length > 0 ? `?${new URLSearchParams(pairs)}` : ""}`;
}

export const filePath = (udid: string, snapshot: string, id: string, form: Form): string =>
  phonePath(udid, `snapshots/${snapshot}/files/${encodeURIComponent(id)}/${form}`);

/** Any text as one part of a path. */
export const toSegment = (text: string): string => `_${Buffer.from(text).toString("base64url")}`;
export const fromSegment = (segment: string): string => Buffer.from(segment.slice(1), "base64url").toString();
