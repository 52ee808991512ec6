/** What the owner is told of. Hooks get it in their environment, and webhooks as JSON. */
export interface AgentEvent {
  event: "started" | "waiting" | "finished" | "failed" | "overdue";
  udid: string;
  deviceName: string;
  /** The phone's backup folder. */
  path: string;
  /** A whole sentence for a person. */
  message: string;
  date: Date;
  /** The error's code, for `failed`. */
  code?: string;
}

/** What goes only to the agent's log. */
export interface AgentNote {
  event: "notice" | "warning";
  udid?: string | undefined;
  message: string;
  date: Date;
}

export type Log = (event: AgentNote["event"], message: string, udid?: string) => void;
