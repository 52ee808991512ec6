import type { PlistDict } from "../../src/plist/values.js";
import type { Device } from "../phone/device.js";
import { nextRequest } from "../phone/requests.js";
import type { Channel } from "../wire/channel.js";

export type RestartingPhone = Device & { restart(): void; shutDown(): void };

export async function serveDiagnostics(phone: RestartingPhone, channel: Channel): Promise<void> {
  let pending: string | undefined;
  try {
    for (;;) {
      const { name, body } = await nextRequest(phone, channel, "diagnostics_relay");
      if (name === "Restart" || name === "Shutdown") pending = name;
      await channel.send(answer(phone, name, body));
      if (name === "Goodbye" || (name === pending && body.WaitForDisconnect !== true)) return;
    }
  } finally {
    if (pending === "Restart") phone.restart();
    if (pending === "Shutdown") phone.shutDown();
  }
}

function answer(phone: Device, name: string, request: PlistDict): PlistDict {
  switch (name) {
    case "Restart":
    case "Shutdown":
    case "Goodbye":
      return { Status: "Success" };
    case "IORegistry": {
      const registry = request.EntryClass === "IOPMPowerSource" ? powerSource(phone) : undefined;
      return { Status: "Success", Diagnostics: { IORegistry: registry } };
    }
    case "All":
    case "GasGauge":
      return { Status: "Success", Diagnostics: { GasGauge: { ...BATTERY_HEALTH, Status: "Success" } } };
    case "MobileGestalt":
      return { Status: "Success", Diagnostics: { MobileGestalt: { Status: "MobileGestaltDeprecated" } } };
    default:
      return { Status: "UnknownRequest" };
  }
}

const BATTERY_HEALTH = { CycleCount: 212, DesignCapacity: 3329 };

function powerSource(phone: Device): PlistDict {
  const battery = phone.values.domain("com.apple.mobile.battery");
  return {
    ...BATTERY_HEALTH,
    CurrentCapacity: battery.BatteryCurrentCapacity,
    MaxCapacity: 100,
    NominalChargeCapacity: 3163,
    AppleRawMaxCapacity: 3163,
    IsCharging: battery.BatteryIsCharging,
    ExternalConnected: battery.ExternalConnected,
    FullyCharged: battery.FullyCharged,
    Temperature: 2950,
    Voltage: 4215,
  };
}
