import { formatCount } from "../../core/units.js";
import { type JobEvent, type JobState, STATE_TEXT } from "../../jobs/events.js";
import { note, printJsonLine, warn } from "../terminal/output.js";
import { Progress } from "../terminal/progress.js";

/** Shows a running job: as JSON lines on standard output, or as text and a bar on standard error. */
export class JobView {
  readonly #json: boolean;
  #progress: Progress | undefined;

  constructor(json: boolean | undefined) {
    this.#json = json === true;
  }

  readonly onEvent = (event: JobEvent): void => {
    if (this.#json) printJsonLine(event);
    else if (event.event === "notice") note(event.message);
    else if (event.event === "warning") warn(event.message);
    else if (event.event === "state") this.#showState(event.state);
    else if (event.event === "flushing")
      this.#progress?.update({
        fraction: event.files / event.totalFiles,
        detail: formatCount(event.files, "file"),
      });
    else
      this.#progress?.update({
        fraction: event.percent / 100,
        bytes: event.bytes,
        detail: formatCount(event.files, "file"),
      });
  };

  /** Clears the bar, however the job has ended. */
  readonly clear = (): void => this.#progress?.stop();

  /** Ends the job's output with its result: a last JSON line, or what `printText` prints. */
  finish(result: object, printText: () => void): void {
    this.clear();
    if (this.#json) printJsonLine({ event: "result", ...result });
    else printText();
  }

  #showState(state: JobState): void {
    note(STATE_TEXT[state]);
    if (state === "receiving" || state === "sending" || state === "publishing")
      this.#progress = new Progress(" ");
  }
}

/** For a command whose result is one JSON value: states, such as waiting for Trust, are always text. */
export const showStates = (): ((event: JobEvent) => void) => new JobView(false).onEvent;
