import { request as httpRequest } from "node:http";
import { request as httpsRequest } from "node:https";
import type { AgentEvent } from "./events.js";

/** With these, ntfy shows the title and the message of the JSON instead of the JSON. Others ignore them. */
const NTFY_HEADERS = { "X-Template": "yes", "X-Title": "{{.title}}", "X-Message": "{{.message}}" };
const NTFY_PRIORITY = {
  started: "min",
  finished: "low",
  waiting: "high",
  failed: "high",
  overdue: "high",
  repaired: "default",
} as const;

/** Healthchecks.io and its kin take a request to the bare URL for a success, so the others have a suffix. */
const HEALTHCHECK_SUFFIX = {
  started: "/start",
  waiting: "/log",
  finished: "",
  failed: "/fail",
  overdue: "/fail",
  repaired: "/log",
} as const;

const FAILURE_TITLES: Partial<Record<string, string>> = {
  STORE_DAMAGED: "backups damaged",
  STORE_UNCHECKED: "backups not checked",
  HOOK_FAILED: "hook failed",
  INVALID_CONFIG: "agent not started",
};

export function healthcheckUrl(base: string, { event, code }: AgentEvent): string {
  const url = new URL(base);
  url.pathname = url.pathname.replace(/\/$/, "") + HEALTHCHECK_SUFFIX[code ? "failed" : event];
  return url.href;
}

/** Posts the event as JSON. Its errors never quote the URL, which is a secret. */
export function postEvent(url: string, event: AgentEvent, signal: AbortSignal): Promise<void> {
  const subject = (event.event === "failed" && FAILURE_TITLES[event.code ?? ""]) || `backup ${event.event}`;
  const body = JSON.stringify({ ...event, title: `${event.deviceName}: ${subject}` });
  const headers = {
    "Content-Type": "application/json",
    "Content-Length": Buffer.byteLength(body),
    "X-Priority": NTFY_PRIORITY[event.event],
    ...NTFY_HEADERS,
    ...(event.url && { "X-Click": event.url }),
  };
  const send = new URL(url).protocol === "https:" ? httpsRequest : httpRequest;
  return new Promise((resolve, reject) => {
    send(url, { method: "POST", headers, signal, agent: false }, (response) => {
      const { statusCode = 0 } = response;
      response.destroy();
      if (statusCode >= 200 && statusCode < 300) resolve();
      else reject(new Error(`the server answered ${statusCode}`));
    })
      .on("error", (error) => reject(signal.aborted ? new Error("the server did not answer in time") : error))
      .end(body);
  });
}
