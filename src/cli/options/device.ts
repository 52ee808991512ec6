import { parseDuration } from "../../core/units.js";
import type { DoorOptions } from "../../jobs/devices/door.js";
import { VIA, type Via } from "../../jobs/devices/options.js";
import type { JobEvent } from "../../jobs/events.js";
import { interruptSignal } from "../terminal/interrupt.js";

export const UDID_OPTION = {
  udid: {
    type: "string",
    alias: "u",
    describe: "Which phone, by its name or UDID, if several are attached",
    resolve: async (text: string, args: object) =>
      (await import("./attached-phone.js")).udidOfName(text, args),
  },
} as const;

export const NETWORK_OPTIONS = {
  address: { type: "string", describe: "Reach a paired phone over Wi-Fi at this IP address or host name" },
  discover: { type: "boolean", describe: "Also look for paired phones on the local network (Bonjour)" },
} as const;

export const DEVICE_OPTIONS = { ...UDID_OPTION, ...NETWORK_OPTIONS } as const;

export const DOOR_OPTIONS = {
  ...DEVICE_OPTIONS,
  via: {
    type: "string",
    choices: VIA,
    describe: "lockdown (default), or the experimental tunnel (iOS 17.4) or remote (after `pair --remote`)",
  },
} as const;

export const TRUST_OPTION = {
  "trust-timeout": { type: "string", describe: "How long to wait for Trust on the phone (default: 2m)" },
} as const;

export const SILENCE_OPTION = {
  timeout: { type: "string", describe: "How long the phone may stay silent (default: 30m)" },
} as const;

export interface DeviceArguments {
  udid?: string | undefined;
  address?: string | undefined;
  discover?: boolean | undefined;
  via?: Via | undefined;
  "trust-timeout"?: string | undefined;
  timeout?: string | undefined;
}

/** What a job needs to reach the phone that the command line names, and to stop on Ctrl-C. */
export function connectOptions(
  args: DeviceArguments,
  onEvent?: (event: JobEvent) => void,
): DoorOptions & { timeoutMs: number | undefined } {
  return {
    udid: args.udid,
    address: args.address,
    discover: args.discover,
    via: args.via,
    trustTimeoutMs: waitingTime(args["trust-timeout"], "--trust-timeout"),
    timeoutMs: waitingTime(args.timeout, "--timeout"),
    signal: interruptSignal(),
    onEvent,
  };
}

/** A bare number is seconds. Timers take no more than 24 days. */
export function waitingTime(text: string | undefined, name: string): number | undefined {
  if (text === undefined) return undefined;
  return Math.min(parseDuration(/^[\d.]+$/.test(text) ? `${text}s` : text, name), 2 ** 31 - 1);
}
