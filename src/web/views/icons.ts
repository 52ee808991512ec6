import { html } from "hono/html";
import type { Html } from "./format.js";

const PATHS = {
  phone:
    "M8 2.5h8a2.5 2.5 0 0 1 2.5 2.5v14a2.5 2.5 0 0 1-2.5 2.5H8A2.5 2.5 0 0 1 5.5 19V5A2.5 2.5 0 0 1 8 2.5M10.5 5.5h3",
  messages:
    "M12 4c5 0 9 3.2 9 7.2s-4 7.2-9 7.2q-1.5 0-2.8-.35Q7 20 4 20q1.5-1.6 1.5-3.7Q3 14.2 3 11.2C3 7.2 7 4 12 4",
  calls:
    "M5 4h3.5L10 8.5 8 10a12 12 0 0 0 6 6l1.5-2 4.5 1.5V19q0 1.5-1.5 1.5A15.5 15.5 0 0 1 3.5 5.5Q3.5 4 5 4",
  voicemail: "M6.5 16a4 4 0 1 1 .01 0H17.5a4 4 0 1 0-.01 0",
  photos:
    "M5.5 4.5h13A2.5 2.5 0 0 1 21 7v10a2.5 2.5 0 0 1-2.5 2.5h-13A2.5 2.5 0 0 1 3 17V7a2.5 2.5 0 0 1 2.5-2.5M3 16l5-5 5 5 3-2.5 5 4M15.5 9h.01",
  files: "M3 7a2 2 0 0 1 2-2h4l2 2.5h8a2 2 0 0 1 2 2V17a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2z",
  history: "M4 12a8 8 0 1 0 2.5-5.8L4 8.5M4 4v4.5h4.5M12 8v4.5l3 1.5",
  file: "M7 3h6.5L19 8.5V19a2 2 0 0 1-2 2H7a2 2 0 0 1-2-2V5a2 2 0 0 1 2-2M13.5 3v5.5H19",
  download: "M12 4v11M7.5 10.5 12 15l4.5-4.5M5 19.5h14",
  lock: "M7 10.5h10a2 2 0 0 1 2 2V19a2 2 0 0 1-2 2H7a2 2 0 0 1-2-2v-6.5a2 2 0 0 1 2-2M8 10.5V7a4 4 0 0 1 8 0v3.5",
  good: "M12 3a9 9 0 1 0 .01 0M8 12.5l2.8 2.8L16 9.5",
  alert: "M12 3.5 21.5 20h-19zM12 10v4.5M12 17.2h.01",
  info: "M12 3a9 9 0 1 0 .01 0M12 11v5.5M12 7.8h.01",
  play: "M8 5.5v13L19 12z",
  in: "M17 7 7 17M7 9v8h8",
  out: "M7 17 17 7M9 7h8v8",
} as const;

export type Icon = keyof typeof PATHS;

export const icon = (name: Icon): Html =>
  html`<svg class="icon" viewBox="0 0 24 24" aria-hidden="true"><path d="${PATHS[name]}"/></svg>`;
