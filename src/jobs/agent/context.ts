import type { IbackupError } from "../../core/errors.js";
import type { Activities } from "./activities.js";
import type { Clock } from "./clock.js";
import type { AgentEvent, Log } from "./events.js";

/** What a phone's keeper and its store's guard need of the agent. */
export interface AgentContext {
  now: Clock;
  /** A test's clock, which a job's process cannot read. */
  fixedDate(): Date | undefined;
  signal: AbortSignal;
  usbmuxd: string | undefined;
  timeoutMs: number | undefined;
  diskTimeoutMs: number;
  log: Log;
  activities: Activities;
  linkTo: ((udid: string) => string) | undefined;
  /** Settles when the hook has ended. The hook counts as failed if `afterHook` then throws. */
  tell(event: AgentEvent, afterHook?: () => Promise<void>): Promise<void>;
  complainOfStore(error: IbackupError): void;
  /** Saves the notes, and brings every keeper up to date with the store, where someone may have pulled by hand. */
  refresh(): Promise<IbackupError | undefined>;
}
