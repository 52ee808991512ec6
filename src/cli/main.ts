import { errnoOf, toIbackupError } from "../core/system-errors.js";
import { tracer } from "../core/trace.js";
import { loadCommand } from "./catalog.js";
import { exitCodeFor } from "./exit-codes.js";
import type { Invocation } from "./parser.js";
import { note, printJsonLine } from "./terminal/output.js";

/** After `| head` a listing just ends. These go on, since their work or their exit code is the point. */
const OUTLIVE_THEIR_READER = [
  "pull",
  "restore",
  "encryption",
  "agent",
  "prune",
  "verify",
  "status",
  "doctor",
];

const trace = tracer("cli");

/** Runs one command line and gives its exit code. */
export async function main(argv: readonly string[]): Promise<number> {
  process.stdout.on("error", (error) => {
    if (errnoOf(error) !== "EPIPE") process.exit(report(error, false));
    if (!OUTLIVE_THEIR_READER.includes(argv[0] ?? "")) process.exit(0);
  });
  process.stderr.on("error", () => {});
  try {
    const invocation = (await parseBareCommand(argv)) ?? (await parseWithYargs(argv));
    return (await invocation?.command.run(invocation.args as never)) ?? 0;
  } catch (error) {
    return report(error, argv.includes("--json"));
  }
}

/** Loading yargs takes longer than listing phones does, and `list-devices [--json]` has nothing to parse. */
async function parseBareCommand([word, ...rest]: readonly string[]): Promise<Invocation | undefined> {
  if (word !== "list-devices" || rest.some((arg) => arg !== "--json")) return undefined;
  return { command: await loadCommand([word]), args: { json: rest.length > 0 } };
}

async function parseWithYargs(argv: readonly string[]): Promise<Invocation | undefined> {
  const { parseCommandLine } = await import("./parser.js");
  return parseCommandLine(argv);
}

function report(thrown: unknown, json: boolean): number {
  const error = toIbackupError(thrown);
  const { code, message, hint, details } = error;
  note(`ibackup: ${message} [${code}]`);
  if (hint) note(hint);
  trace("%O", error);
  if (json) printJsonLine({ event: "error", code, message, hint, details });
  return exitCodeFor(code);
}
