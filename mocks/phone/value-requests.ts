import { asString, type PlistDict } from "../../src/plist/values.js";
import type { Device } from "./device.js";
import { PUBLIC_KEYS, WIRELESS_DOMAIN } from "./values.js";

/** Lockdown's answer to a request about values, or nothing if it is another request. */
export function answerValueRequest(
  phone: Device,
  name: string,
  request: PlistDict,
  trusted: boolean,
): PlistDict | undefined {
  const domain = asString(request.Domain) ?? "";
  const key = asString(request.Key);
  if (name === "GetValue") return getValue(phone, domain, key, trusted);
  if (name !== "SetValue" && name !== "RemoveValue") return undefined;
  if (key === undefined) return { Error: "MissingKey" };
  if (name === "SetValue" && request.Value === undefined) return { Error: "MissingValue" };
  const changeable = domain === WIRELESS_DOMAIN || (domain === "" && key === "DeviceName");
  if (!trusted || !changeable) return { Error: name.replace("Value", "Prohibited") };
  phone.values.set(domain, key, name === "SetValue" ? request.Value : undefined);
  return { Domain: request.Domain, Key: key };
}

function getValue({ values }: Device, domain: string, key: string | undefined, trusted: boolean): PlistDict {
  const echo = { Domain: domain || undefined, Key: key };
  const readable = (name: string): boolean => trusted || (!domain && PUBLIC_KEYS.includes(name));
  if (key === undefined) {
    const entries = Object.entries(values.domain(domain)).filter(([name]) => readable(name));
    return { ...echo, Value: Object.fromEntries(entries) };
  }
  if (!readable(key)) return { ...echo, Error: "GetProhibited" };
  const value = values.get(domain, key);
  return value === undefined ? { ...echo, Error: "MissingValue" } : { ...echo, Value: value };
}
