import { IbackupError } from "../core/errors.js";
import type { Session } from "../lockdown/session.js";
import { asArray, asBuffer, asDict, asString } from "../plist/values.js";

export interface InstalledApp {
  bundleId: string;
  /** With `storeMetadata`, what the App Store needs to install the app again. */
  licence: Buffer | undefined;
  storeMetadata: Buffer | undefined;
}

/** The apps that the user installed, from installation_proxy. */
export async function listApps(session: Session): Promise<InstalledApp[]> {
  const channel = await session.startService("com.apple.mobile.installation_proxy");
  try {
    channel.send({
      Command: "Browse",
      ClientOptions: {
        ApplicationType: "User",
        ReturnAttributes: ["CFBundleIdentifier", "ApplicationSINF", "iTunesMetadata"],
      },
    });
    const apps: InstalledApp[] = [];
    for (;;) {
      const reply = await channel.receive();
      if (reply.Error !== undefined) {
        const reason = asString(reply.ErrorDescription) ?? asString(reply.Error);
        throw new IbackupError("DEVICE_ERROR", `The phone would not list its apps (${reason}).`);
      }
      for (const app of (asArray(reply.CurrentList) ?? []).map(asDict)) {
        const bundleId = asString(app?.CFBundleIdentifier);
        const [licence, storeMetadata] = [app?.ApplicationSINF, app?.iTunesMetadata].map(asBuffer);
        if (bundleId) apps.push({ bundleId, licence, storeMetadata });
      }
      if (reply.Status === "Complete") return apps;
    }
  } finally {
    channel.close();
  }
}
