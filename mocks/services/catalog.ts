import type { Channel } from "../wire/channel.js";
import { AfcConnection, type MediaPhone } from "./afc.js";
import { type AppsPhone, serveIcons, serveInstallationProxy } from "./apps.js";
import { type RestartingPhone, serveDiagnostics } from "./diagnostics.js";
import type { Heartbeat } from "./heartbeat.js";
import type { Notifications } from "./notifications.js";
import type { Power } from "./power.js";
import type { Syslog } from "./syslog.js";

export interface ServedPhone extends MediaPhone, AppsPhone, RestartingPhone {
  readonly heartbeat: Heartbeat;
  readonly notifications: Notifications;
  readonly power: Power;
  readonly syslog: Syslog;
  readonly agent: { serve(channel: Channel, escrowed: boolean): Promise<void> };
  readonly remote: {
    serveTunnel(channel: Channel): Promise<void>;
    servePairing(channel: Channel, entrance: "usb" | "wifi-lockdown"): Promise<void>;
  };
}

interface Caller {
  escrowed: boolean;
  /** Set if it came over the network. */
  hostId: string | undefined;
}

export interface Service {
  /** Its name in the request log and in violations. */
  name: string;
  plaintext?: boolean;
  takesEscrowBag?: boolean;
  /** The first iOS that has it. */
  since?: string;
  /** A tunnel's directory does not list it. */
  lockdownOnly?: boolean;
  serve(phone: ServedPhone, channel: Channel, caller: Caller): Promise<void>;
}

export const SERVICES: ReadonlyMap<string, Service> = new Map(
  Object.entries<Service>({
    "com.apple.afc": {
      name: "afc",
      plaintext: true,
      serve: (phone, channel) => new AfcConnection(phone, channel).serve(),
    },
    "com.apple.dt.remotepairingdeviced.lockdown": {
      name: "remotepairing",
      since: "17",
      lockdownOnly: true,
      serve: (phone, channel, { hostId }) =>
        phone.remote.servePairing(channel, hostId === undefined ? "usb" : "wifi-lockdown"),
    },
    "com.apple.internal.devicecompute.CoreDeviceProxy": {
      name: "tunnel",
      since: "17.4",
      lockdownOnly: true,
      serve: (phone, channel) => phone.remote.serveTunnel(channel),
    },
    "com.apple.mobile.assertion_agent": {
      name: "assertion_agent",
      serve: (phone, channel) => phone.power.serve(channel),
    },
    "com.apple.mobile.diagnostics_relay": { name: "diagnostics_relay", serve: serveDiagnostics },
    "com.apple.mobile.heartbeat": {
      name: "heartbeat",
      serve: (phone, channel, { hostId }) => phone.heartbeat.serve(channel, hostId),
    },
    "com.apple.mobile.installation_proxy": { name: "installation_proxy", serve: serveInstallationProxy },
    "com.apple.mobile.notification_proxy": {
      name: "notification_proxy",
      serve: (phone, channel) => phone.notifications.serve(phone, channel),
    },
    "com.apple.mobilebackup2": {
      name: "mobilebackup2",
      takesEscrowBag: true,
      serve: (phone, channel, { escrowed }) => phone.agent.serve(channel, escrowed),
    },
    "com.apple.springboardservices": { name: "springboardservices", serve: serveIcons },
    "com.apple.syslog_relay": {
      name: "syslog_relay",
      serve: (phone, channel) => phone.syslog.serve(channel),
    },
  }),
);
