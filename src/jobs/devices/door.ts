import { IbackupError } from "../../core/errors.js";
import type { Session } from "../../lockdown/session.js";
import { type ConnectOptions, withBriefSession, withSession } from "./connect.js";
import { findPhone } from "./find.js";
import { VIA, type ViaOptions } from "./options.js";

// The one place that picks the way in. The tunnel's code is loaded only when it is asked for.

export interface DoorOptions extends ConnectOptions, ViaOptions {}

type Work<Result> = (session: Session) => Promise<Result>;

export function usesTunnel({ via = "lockdown" }: ViaOptions): boolean {
  if (VIA.includes(via)) return via !== "lockdown";
  throw new IbackupError("INVALID_ARGUMENT", `"${via}" is not a way to a phone.`, {
    hint: `Choose from: ${VIA.join(", ")}.`,
  });
}

/** As `withSession`, by the way that `via` names. */
export async function withSessionVia<Result>(options: DoorOptions, work: Work<Result>): Promise<Result> {
  if (!usesTunnel(options)) return withSession(options, work);
  return (await import("./tunnel.js")).withTunnelSession(options, work);
}

export function withBriefSessionVia<Result>(options: DoorOptions, work: Work<Result>): Promise<Result> {
  return usesTunnel(options) ? withSessionVia(options, work) : withBriefSession(options, work);
}

/** The UDID of the phone that the options lead to. */
export async function udidVia(options: DoorOptions): Promise<string> {
  if (options.via === "remote") return withSessionVia(options, async ({ udid }) => udid);
  return options.udid ?? (await findPhone(options)).udid;
}
