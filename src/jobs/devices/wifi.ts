import { type ConnectOptions, withBriefSession } from "./connect.js";
import { noteWhereabouts, WIRELESS_DOMAIN } from "./whereabouts.js";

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
