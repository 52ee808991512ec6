import type { InferredOptionTypes, Options } from "yargs";

/** Numbers are declared as strings and read with `wholeNumber`, since yargs turns bad ones into NaN. */
export type Parameter = Options & {
  type: "string" | "boolean";
  describe: string;
  /** Turns an option's text into what the command gets, before it runs. */
  resolve?: (text: string, args: object) => Promise<string>;
};
export type Parameters = Record<string, Parameter>;

/** A file under `commands/` exports one of these as its default; its path is the command's name. */
export interface Command<Positionals extends Parameters = Parameters, Flags extends Parameters = Parameters> {
  /** In order. `demandOption` makes one required; `array` lets the last one take the rest. */
  positionals?: Positionals;
  /** An option given twice keeps its last value, unless it has `array`. */
  options?: Flags;
  /** Shown under the options in `--help`. */
  details?: string;
  examples?: readonly (readonly [commandLine: string, meaning: string])[];
  /** Returns the exit code if it is not 0. */
  run(args: InferredOptionTypes<Positionals & Flags>): Promise<number | undefined> | Promise<void>;
}

export function defineCommand<
  const Positionals extends Parameters = Record<never, never>,
  const Flags extends Parameters = Record<never, never>,
>(command: Command<Positionals, Flags>): Command<Positionals, Flags> {
  return command;
}
