import { parseDuration } from "../../core/units.js";
import { loadConfig } from "../../jobs/config/load.js";
import { type Config, withoutUndefined } from "../../jobs/config/settings.js";

export const SCHEDULE_OPTIONS = {
  interval: { type: "string", describe: "How long after its last good backup a phone is due (default: 12h)" },
  "overdue-after": {
    type: "string",
    describe: "How long after it a phone is overdue (default: four intervals)",
  },
} as const;

/** Reads an option's text, if it was given. */
export function ifGiven<Args, Value>(
  args: Args,
  name: keyof Args & string,
  parse: (text: string, what: string) => Value,
): Value | undefined {
  return args[name] === undefined ? undefined : parse(String(args[name]), `--${name}`);
}

/** The config file, with the command line over its settings for all phones. A phone's own still win. */
export async function configWithFlags(args: {
  config?: string | undefined;
  interval?: string | undefined;
  "overdue-after"?: string | undefined;
}): Promise<Config> {
  const flags = withoutUndefined({
    intervalMs: ifGiven(args, "interval", parseDuration),
    overdueAfterMs: ifGiven(args, "overdue-after", parseDuration),
  });
  const config = await loadConfig(args.config);
  return { ...config, allPhones: { ...config.allPhones, ...flags } };
}
