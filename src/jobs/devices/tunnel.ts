import { hasCode, throwIfCancelled } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { Reach, Session } from "../../lockdown/session.js";
import { portOf } from "../../remote/directory.js";
import { openProxyTunnel } from "../../remote/through-lockdown.js";
import type { Tunnel } from "../../remote/tunnel.js";
import { TunnelSession } from "../../remote/tunnel-session.js";
import { type ConnectOptions, withSession } from "./connect.js";
import type { ViaOptions } from "./options.js";

type Options = ConnectOptions & ViaOptions;
type Work<Result> = (tunnel: Tunnel, phone: Reach) => Promise<Result>;

/** Runs `work` in a tunnel: by remote pairing if `via` says so, else through lockdown. */
export async function withTunnel<Result>(options: Options, work: Work<Result>): Promise<Result> {
  const run: Work<Result> = (tunnel, phone) => work(tunnel, phone).finally(() => tunnel.close());
  if (options.via !== "remote")
    return withSession(options, async (outer) => run(await openProxyTunnel(outer), outer.phone));
  try {
    const { tunnel, record } = await (await import("../../remote/network.js")).openRemoteTunnel(options);
    const { signal, trace } = options;
    return await run(tunnel, { udid: record.udid, route: { connection: "network", trace }, signal });
  } catch (error) {
    throwIfCancelled(options.signal);
    throw toIbackupError(error);
  }
}

export function withTunnelSession<Result>(
  options: Options,
  work: (session: Session) => Promise<Result>,
): Promise<Result> {
  return withTunnel(options, async (tunnel, phone) => {
    const session = await TunnelSession.open(tunnel, phone);
    return work(session).finally(() => session.close());
  });
}

export function listServices(options: Options): Promise<{ name: string; port: number }[]> {
  return withTunnel(options, async ({ services }) =>
    [...services].map(([name, port]) => ({ name, port })).sort((a, b) => (a.name < b.name ? -1 : 1)),
  );
}

/** Fails if the phone has no tunnel, or lacks one of the named services. A phone that is away passes. */
export async function checkServices(ports: readonly (number | string)[], options: Options): Promise<void> {
  await withTunnel(options, async ({ services }) => {
    for (const port of ports) if (typeof port === "string") portOf(services, port);
  }).catch((error: unknown) => {
    if (!hasCode(error, "NO_DEVICE", "USBMUXD_UNAVAILABLE")) throw error;
  });
}
