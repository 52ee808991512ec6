import type { Phone } from "../phone/phone.js";
import type { Channel } from "../wire/channel.js";
import { AfcConnection } from "./afc.js";
import { serveIcons, serveInstallationProxy } from "./apps.js";
import { serveDiagnostics } from "./diagnostics.js";

export interface Service {
  /** Its name in the request log and in violations. */
  name: string;
  plaintext?: boolean;
  takesEscrowBag?: boolean;
  serve(phone: Phone, channel: Channel, escrowed: boolean): Promise<void>;
}

export const SERVICES: ReadonlyMap<string, Service> = new Map(
  Object.entries<Service>({
    "com.apple.afc": {
      name: "afc",
      plaintext: true,
      serve: (phone, channel) => new AfcConnection(phone, channel).serve(),
    },
    "com.apple.mobile.diagnostics_relay": { name: "diagnostics_relay", serve: serveDiagnostics },
    "com.apple.mobile.heartbeat": {
      name: "heartbeat",
      serve: (phone, channel) => phone.heartbeat.serve(channel),
    },
    "com.apple.mobile.installation_proxy": { name: "installation_proxy", serve: serveInstallationProxy },
    "com.apple.mobile.notification_proxy": {
      name: "notification_proxy",
      serve: (phone, channel) => phone.notifications.serve(phone, channel),
    },
    "com.apple.mobilebackup2": {
      name: "mobilebackup2",
      takesEscrowBag: true,
      serve: (phone, channel, escrowed) => phone.agent.serve(channel, escrowed),
    },
    "com.apple.springboardservices": { name: "springboardservices", serve: serveIcons },
    "com.apple.syslog_relay": {
      name: "syslog_relay",
      serve: (phone, channel) => phone.syslog.serve(channel),
    },
  }),
);
