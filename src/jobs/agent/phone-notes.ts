import type { AgentNotes, HookFailure } from "../../store/agent-notes.js";
import type { AgentEvent } from "./events.js";

/** The events of each backup. Any other may not come again for years. */
const ROUTINE: readonly string[] = ["started", "waiting"];

/** A phone's notes, which wait here until the store takes them. */
export class PhoneNotes {
  current: AgentNotes = { hookFailures: [], noFullBeforeMs: 0 };
  #saved = this.current;

  get unsaved(): AgentNotes | undefined {
    return this.current !== this.#saved ? this.current : undefined;
  }

  /** `stored` is what the store had, and `written` what it has now taken. `targets` are those that are still set. */
  sync(stored: AgentNotes, written: AgentNotes | undefined, targets: readonly string[]): void {
    if (written) this.#saved = written;
    else if (!this.unsaved) {
      this.current = this.#saved = stored;
      this.#setFailures(stored.hookFailures.filter(({ target }) => targets.includes(target)));
    }
  }

  /** A failure stands until the same event gets through. Gives whether the target was failing before. */
  delivered(target: string, { event, date }: AgentEvent, failure: string | undefined): boolean {
    const before = this.current.hookFailures;
    const isOutdated = (old: HookFailure): boolean =>
      old.target === target &&
      (old.event === event ||
        (event === "finished" && failure === undefined && !ROUTINE.includes(old.event)));
    const added = failure === undefined ? [] : [{ target, event, date, message: failure }];
    this.#setFailures([...before.filter((old) => !isOutdated(old)), ...added]);
    return before.some((old) => old.target === target);
  }

  #setFailures(hookFailures: HookFailure[]): void {
    if (JSON.stringify(hookFailures) !== JSON.stringify(this.current.hookFailures))
      this.current = { ...this.current, hookFailures };
  }
}
