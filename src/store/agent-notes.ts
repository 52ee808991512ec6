import { join } from "node:path";
import { ifReadable } from "../core/files.js";
import { readJsonObject, writeJson } from "../core/json-file.js";
import type { PhoneLayout } from "./layout.js";

export interface HookFailure {
  /** `hook`, `webhook` or `health check`. */
  target: string;
  event: string;
  date: Date;
  message: string;
}

/** What the agent keeps of a phone for `status`, and for its own next start. */
export interface AgentNotes {
  hookFailures: HookFailure[];
  /** It takes no full backup by itself before this time. */
  noFullBeforeMs: number;
}

const fileOf = (layout: PhoneLayout): string => join(layout.state, "agent.json");

export function readAgentNotes(layout: PhoneLayout): AgentNotes {
  const file = fileOf(layout);
  const read = (): Record<string, unknown> => readJsonObject(file) ?? { hookFailures: [] };
  const { hookFailures, noFullBeforeMs } = ifReadable(read) ?? {};
  const message = `${file} cannot be read, so nobody knows whether the last hook worked.`;
  const lost = { target: "hook", event: "finished", date: new Date(), message };
  return {
    hookFailures: (Array.isArray(hookFailures) ? hookFailures : [null]).map((failure) => {
      const { target, event, date, message } = { ...failure };
      const valid =
        [target, event, message].every((text) => typeof text === "string") && Date.parse(date) >= 0;
      return valid ? { target, event, date: new Date(date), message } : lost;
    }),
    noFullBeforeMs: Number(noFullBeforeMs) || 0,
  };
}

/** False if the phone has no place in the store yet, or that cannot be written. */
export function writeAgentNotes(layout: PhoneLayout, notes: AgentNotes): boolean {
  const write = (): true => {
    writeJson(fileOf(layout), notes);
    return true;
  };
  return ifReadable(write) ?? false;
}
