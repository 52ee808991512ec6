// The one message model. Every value is JSON: moments are ISO 8601 strings in UTC, and what is unknown is null.
export type * from "./attachment.js";
export type * from "./chat.js";
export type * from "./message.js";
export type * from "./part.js";
export type * from "./report.js";
