import { macInName } from "../../lockdown/discovery.js";
import type { PairedSession } from "../../lockdown/paired-session.js";
import { asString } from "../../plist/values.js";

export const WIRELESS_DOMAIN = "com.apple.mobile.wireless_lockdown";

/** Keeps what `--discover` needs to know and to wake a phone, if it is one that is reached without a daemon. */
export async function noteWhereabouts(session: PairedSession): Promise<void> {
  const { pairings, udid, deviceId, route } = session.phone;
  if (deviceId !== undefined && !pairings.hasCopy(udid)) return;
  const name = asString(await session.optionalValue(WIRELESS_DOMAIN, "BonjourFullServiceName"));
  pairings.keepWhereabouts(udid, { mac: macInName(name ?? ""), host: route.address?.host });
}
