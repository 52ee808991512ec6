import type { Session } from "../lockdown/session.js";
import { asBuffer } from "../plist/values.js";

/** The PNG icons of those apps that have one, by bundle id. */
export async function fetchIcons(
  session: Session,
  bundleIds: readonly string[],
): Promise<Map<string, Buffer>> {
  const icons = new Map<string, Buffer>();
  if (bundleIds.length === 0) return icons;
  const channel = await session.startService("com.apple.springboardservices");
  try {
    for (const bundleId of bundleIds) {
      const icon = asBuffer((await channel.request({ command: "getIconPNGData", bundleId })).pngData);
      if (icon) icons.set(bundleId, icon);
    }
    return icons;
  } finally {
    channel.close();
  }
}
