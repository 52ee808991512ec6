import { IbackupError } from "../core/errors.js";
import type { Channel } from "../lockdown/channel.js";
import { isLockdownError } from "../lockdown/errors.js";
import type { ServiceOptions, Session } from "../lockdown/session.js";
import { asString } from "../plist/values.js";
import { Tunnel } from "./tunnel.js";

/** The tunnel over USB or Wi-Fi lockdown, which needs no pairing but the usual one. */
export async function openProxyTunnel(session: Session): Promise<Tunnel> {
  const service = "com.apple.internal.devicecompute.CoreDeviceProxy";
  // What tidies up after a cancellation travels through it.
  return Tunnel.open(await start(session, service, "the tunnel", "17.4", { forCleanUp: true }));
}

export function startRemotePairing(session: Session): Promise<Channel> {
  return start(session, "com.apple.dt.remotepairingdeviced.lockdown", "remote pairing", "17");
}

async function start(
  session: Session,
  service: string,
  what: string,
  since: string,
  options?: ServiceOptions,
): Promise<Channel> {
  try {
    return await session.startService(service, options);
  } catch (cause) {
    if (!isLockdownError(cause, "InvalidService")) throw cause;
    const iosVersion = asString(session.values.ProductVersion) ?? "unknown";
    const message = `The phone does not offer ${what}, which needs iOS ${since} or later. It has iOS ${iosVersion}.`;
    const hint = "Leave out --via and --remote: lockdown works on every iOS.";
    throw new IbackupError("TUNNEL_UNSUPPORTED", message, { hint, details: { iosVersion }, cause });
  }
}
