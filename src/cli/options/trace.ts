import { IbackupError } from "../../core/errors.js";
import { errnoOf, toIbackupError } from "../../core/system-errors.js";
import { TraceFile } from "../../core/trace-file.js";
import { expandHome } from "../../core/typed-path.js";
import { packageVersion } from "../../core/version.js";
import type { ConnectOptions } from "../../jobs/devices/connect.js";
import { warn } from "../terminal/output.js";

export const TRACE_OPTION = {
  trace: {
    type: "string",
    describe: "Write the course of the exchange to this new file, with nothing personal in it",
  },
} as const;

/** Runs a job with `connect`, tracing it into the file at `path` if there is one, however it ends. */
export async function withTrace<Options extends ConnectOptions, Result>(
  command: "pull" | "restore" | "pair",
  path: string | undefined,
  connect: Options,
  job: (connect: Options) => Promise<Result>,
): Promise<Result> {
  if (path === undefined) return job(connect);
  if (path === "" || path === "-") {
    throw new IbackupError("INVALID_ARGUMENT", "--trace needs the name of a new file.", {
      hint: "Write it like --trace trace.jsonl.",
    });
  }
  const trace = new TraceFile(expandHome(path), ({ message }) => warn(`The trace is incomplete. ${message}`));
  // A second Ctrl-C ends the process without unwinding.
  process.once("exit", () => trace.close());
  trace.add(
    `ibackup ${packageVersion()} ${command}, Node.js ${process.version}, ${process.platform} ${process.arch}`,
  );
  const onEvent: ConnectOptions["onEvent"] = (event) => {
    if (event.event === "state") trace.add(`state ${event.state}`);
    connect.onEvent?.(event);
  };
  try {
    const result = await job({ ...connect, trace, onEvent });
    trace.add("done");
    return result;
  } catch (thrown) {
    const error = toIbackupError(thrown);
    trace.add(`failed ${error.code} ${errnoOf(error)?.match(/^[A-Z_]+$/) ?? ""}`.trim());
    throw thrown;
  } finally {
    trace.close();
  }
}
