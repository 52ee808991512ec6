import { checkDiskPresent } from "../store/disk/mounts.js";
import { checkFormat } from "../store/format.js";
import type { PhoneLayout } from "../store/layout.js";
import { PhoneWriter } from "../store/phone-writer.js";
import { findPhone } from "../store/resolve.js";
import { phonesIn } from "../store/snapshots.js";
import { STORE_OPTION } from "./store-option.js";

export const PHONE_POSITIONAL = {
  phone: { type: "string", describe: "A UDID or device name in the store (default: every phone)" },
} as const;

export const STORED_PHONE_OPTIONS = {
  udid: { type: "string", alias: "u", describe: "Only this phone" },
  ...STORE_OPTION,
} as const;

/** The phone that the command line names, or every phone in the store. */
export function storedPhones(
  store: string,
  args: { phone?: string | undefined; udid?: string | undefined },
): PhoneLayout[] {
  if (!checkFormat(store)) checkDiskPresent(store);
  const name = args.phone ?? args.udid;
  return name === undefined ? phonesIn(store) : [findPhone(store, name)];
}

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
