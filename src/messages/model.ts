// The one message model. Every value is JSON: moments are ISO 8601 strings in UTC, and what is unknown is null.
export type * from "./model/attachment.js";
export type * from "./model/chat.js";
export type * from "./model/message.js";
export type * from "./model/part.js";
export type * from "./model/report.js";
