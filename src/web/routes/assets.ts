import { readFileSync } from "node:fs";
import { etag } from "hono/etag";
import type { App } from "../context.js";

const EXPORT_ASSETS = "../../messages/export/html/assets";
const ASSETS = {
  "page.css": {
    type: "text/css",
    parts: [
      ...["theme", "layout", "messages", "media"].map((name) => `${EXPORT_ASSETS}/${name}.css`),
      ...["frame", "phones", "browse"].map((name) => `../assets/${name}.css`),
    ],
  },
  "page.js": { type: "text/javascript", parts: ["../assets/page.js"] },
  "icon.svg": { type: "image/svg+xml", parts: ["../assets/icon.svg"] },
};

/** They are the same for everybody, and the page that asks for a link needs them. */
export function assetRoutes(app: App): void {
  for (const [name, { type, parts }] of Object.entries(ASSETS)) {
    const text = parts.map((part) => readFileSync(new URL(part, import.meta.url), "utf8")).join("\n");
    app.get(`/assets/${name}`, etag(), (c) =>
      c.body(text, 200, { "Content-Type": `${type}; charset=utf-8`, "Cache-Control": "no-cache" }),
    );
  }
}
