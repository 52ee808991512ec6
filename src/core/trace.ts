import { createRequire } from "node:module";

export type Trace = (format: string, ...values: unknown[]) => void;

/**
 * A log for `DEBUG=ibackup:<area>`. Pass it names and numbers only, never a whole message:
 * messages carry passwords and keys.
 */
export function tracer(area: string): Trace {
  if (!process.env.DEBUG) return () => {};
  const require = createRequire(import.meta.url);
  const debug: (namespace: string) => Trace = require("debug");
  return debug(`ibackup:${area}`);
}
