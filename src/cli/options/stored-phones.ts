import { STORE_OPTION } from "./store.js";

export const PHONE_POSITIONAL = {
  phone: { type: "string", describe: "A UDID or device name in the store (default: every phone)" },
} as const;

export const STORED_PHONE_OPTIONS = {
  udid: { type: "string", alias: "u", describe: "Only this phone, by its name or UDID" },
  ...STORE_OPTION,
} as const;
