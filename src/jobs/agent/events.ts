import type { ErrorCode } from "../../core/errors.js";

/** What the owner is told of. Hooks get it in their environment, and webhooks as JSON. */
export interface AgentEvent {
  event: "started" | "waiting" | "finished" | "failed" | "overdue" | "repaired";
  udid: string;
  deviceName: string;
  /** The phone's backup folder. */
  path: string;
  /** A whole sentence for a person. */
  message: string;
  date: Date;
  /** For `failed`, and for `finished` while the store is damaged. */
  code?: ErrorCode | "STORE_DAMAGED" | "STORE_UNCHECKED" | "HOOK_FAILED";
  /** The phone's card on the web page, if that is served. It has no token. */
  url?: string;
}

/** What goes only to the agent's log. */
export interface AgentNote {
  event: "notice" | "warning";
  udid?: string | undefined;
  message: string;
  date: Date;
}

export type Log = (event: AgentNote["event"], message: string, udid?: string) => void;

/** A failure that is no one phone's. */
export function generalFailure(
  { message, hint, code }: { message: string; hint: string | undefined; code: ErrorCode },
  path: string,
  date: Date,
): AgentEvent {
  const text = `${message} ${hint ?? ""}`.trim();
  return { event: "failed", udid: "", deviceName: "ibackup", path, message: text, date, code };
}
