import type { PhoneLayout } from "../../store/layout.js";
import { PhoneWriter } from "../../store/phone-writer.js";
import { STORE_OPTION } from "./store.js";

export const PHONE_POSITIONAL = {
  phone: { type: "string", describe: "A UDID or device name in the store (default: every phone)" },
} as const;

export const STORED_PHONE_OPTIONS = {
  udid: { type: "string", alias: "u", describe: "Only this phone, by its name or UDID" },
  ...STORE_OPTION,
} as const;

export async function withWriter<Result>(
  layout: PhoneLayout,
  work: (writer: PhoneWriter) => Result,
): Promise<Result> {
  const writer = await PhoneWriter.open(layout);
  try {
    return work(writer);
  } finally {
    writer.close();
  }
}
