import { asArray, asDict, type PlistDict } from "../../src/plist/values.js";
import { type App, appAttributes, appIcon } from "../content/apps.js";
import { nextRequest, type RequestLog } from "../phone/requests.js";
import { Breach, type Channel } from "../wire/channel.js";

/** Small, so that even the default phone answers in several messages. */
const APPS_PER_PAGE = 2;

export type AppsPhone = RequestLog & { readonly apps: readonly App[] };

export async function serveInstallationProxy(phone: AppsPhone, channel: Channel): Promise<void> {
  for (;;) {
    const { name, body } = await nextRequest(phone, channel, "installation_proxy");
    if (name !== "Browse") {
      await channel.send({ Error: "UnknownCommand", ErrorDescription: `${name} is not simulated` });
      continue;
    }
    const options = asDict(body.ClientOptions) ?? {};
    const apps = options.ApplicationType === "System" ? [] : phone.apps;
    const wanted = asArray(options.ReturnAttributes);
    const describe = (app: App): PlistDict =>
      Object.fromEntries(Object.entries(appAttributes(app)).filter(([key]) => wanted?.includes(key) ?? true));
    for (let index = 0; index < apps.length; index += APPS_PER_PAGE) {
      const page = apps.slice(index, index + APPS_PER_PAGE).map(describe);
      await channel.send({
        Status: "BrowsingApplications",
        CurrentList: page,
        CurrentIndex: index,
        CurrentAmount: page.length,
        Total: apps.length,
      });
    }
    await channel.send({ Status: "Complete" });
  }
}

export async function serveIcons(phone: AppsPhone, channel: Channel): Promise<void> {
  for (;;) {
    const { name, body } = await nextRequest(phone, channel, "springboardservices");
    if (name !== "getIconPNGData" || body.command !== name) throw new Breach(`${name} is not a command`);
    const app = phone.apps.find(({ bundleId }) => bundleId === body.bundleId);
    await channel.send({ pngData: app && appIcon(app) });
  }
}
