import { type ConnectOptions, withBriefSession } from "./connect.js";
import { noteWhereabouts, WIRELESS_DOMAIN } from "./whereabouts.js";

export function wifiStatus(options: ConnectOptions): Promise<{ udid: string; wifi: boolean }> {
  return withBriefSession(options, async (session) => ({
    udid: session.udid,
    wifi: Boolean(await session.getValue(WIRELESS_DOMAIN, "EnableWifiConnections")),
  }));
}

/** Allows or forbids connections from paired computers over the network. */
export function setWifi(enabled: boolean, options: ConnectOptions): Promise<{ udid: string; wifi: boolean }> {
  return withBriefSession(options, async (session) => {
    const { pairings, udid } = session.phone;
    await session.setValue(WIRELESS_DOMAIN, "EnableWifiConnections", enabled);
    if (enabled) {
      pairings.keepCopy(udid, session.record.stored);
      await noteWhereabouts(session);
    } else {
      pairings.dropCopy(udid);
    }
    return { udid, wifi: enabled };
  });
}
