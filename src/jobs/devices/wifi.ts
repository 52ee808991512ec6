import { type ConnectOptions, withSession } from "./connect.js";

const DOMAIN = "com.apple.mobile.wireless_lockdown";

/** Allows or forbids connections from paired computers over the network. */
export function setWifi(enabled: boolean, options: ConnectOptions): Promise<{ udid: string; wifi: boolean }> {
  return withSession(options, async (session) => {
    const { pairings, udid } = session.phone;
    await session.setValue(DOMAIN, "EnableWifiConnections", enabled);
    if (enabled) pairings.keepCopy(udid, session.record.stored);
    else pairings.dropCopy(udid);
    return { udid, wifi: enabled };
  });
}
