import { errnoOf, toIbackupError } from "../core/system-errors.js";
import { tracer } from "../core/trace.js";
import { loadCommand } from "./catalog.js";
import { EXIT_CODES } from "./exit-codes.js";
import type { Invocation } from "./parser.js";
import { note, printJsonLine } from "./terminal/output.js";

/** After `| head` a listing just ends. These commands go on, since their work or their exit code is the point. */
const OUTLIVES_ITS_READER =
  /^(pull|restore|encryption|agent|serve|prune|verify|status|doctor|media (get|put)|messages (import|index|forget))\b/;

/** So does any that writes to a file. */
const outlivesItsReader = ({ words, args }: Invocation): boolean =>
  OUTLIVES_ITS_READER.test(words.join(" ")) || (args.out !== undefined && args.out !== "-");

const trace = tracer("cli");

/** Runs one command line and gives its exit code. */
export async function main(argv: readonly string[]): Promise<number> {
  let invocation: Invocation | undefined;
  process.stdout.on("error", (error) => {
    if (errnoOf(error) !== "EPIPE") process.exit(report(error, false));
    if (!invocation || !outlivesItsReader(invocation)) process.exit(0);
  });
  process.stderr.on("error", () => {});
  try {
    if (argv[0] === "__complete") await (await import("./completion/complete.js")).complete(argv.slice(1));
    else
      invocation =
        (await parseBareCommand(argv)) ?? (await (await import("./parser.js")).parseCommandLine(argv));
    return (invocation && (await run(invocation))) ?? 0;
  } catch (error) {
    return report(error, argv.includes("--json"));
  }
}

async function run({ command, args }: Invocation): Promise<number | undefined> {
  for (const [key, { resolve }] of Object.entries(command.options ?? {})) {
    const text = args[key];
    if (resolve && typeof text === "string") args[key] = await resolve(text, args);
  }
  return (await command.run(args as never)) ?? undefined;
}

/** Loading yargs takes longer than listing phones does, and `list-devices [--json]` has nothing to parse. */
async function parseBareCommand([word, ...rest]: readonly string[]): Promise<Invocation | undefined> {
  if (word !== "list-devices" || rest.some((arg) => arg !== "--json")) return undefined;
  return { words: [word], command: await loadCommand([word]), args: { json: rest.length > 0 } };
}

function report(thrown: unknown, json: boolean): number {
  const error = toIbackupError(thrown);
  const { code, message, hint, details } = error;
  note(`ibackup: ${message} [${code}]`);
  if (hint) note(hint);
  trace("%O", error);
  if (json) printJsonLine({ event: "error", code, message, hint, details });
  return EXIT_CODES[code];
}
