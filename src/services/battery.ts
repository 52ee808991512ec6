import type { Session } from "../lockdown/session.js";
import { asDict, asNumber } from "../plist/values.js";

export interface Battery {
  /** Null if the phone does not say. */
  percent: number | null;
  charging: boolean;
  pluggedIn: boolean;
}

export async function readBattery(session: Session): Promise<Battery> {
  const values = asDict(await session.optionalValue("com.apple.mobile.battery")) ?? {};
  return {
    percent: asNumber(values.BatteryCurrentCapacity) ?? null,
    charging: values.BatteryIsCharging === true,
    pluggedIn: values.ExternalConnected === true,
  };
}
