import { canonicalUdid, looksLikeUdid } from "../../core/device-id.js";
import { hasCode } from "../../core/errors.js";
import type { SettingKey } from "../../jobs/config/edit.js";
import { findPhone } from "../../store/resolve.js";
import { udidOfName } from "../options/attached-phone.js";
import { JSON_OPTION } from "../options/common.js";
import { STORE_OPTION, storeFolder } from "../options/store.js";

export const KEY_POSITIONAL = {
  key: { type: "string", demandOption: true, describe: "A setting, such as dir, interval or keep-last" },
} as const;

export const CONFIG_OPTIONS = {
  udid: { type: "string", alias: "u", describe: "The setting of this phone alone, by its name or UDID" },
  config: STORE_OPTION.config,
  ...JSON_OPTION,
} as const;

/** Reads KEY, which may be `phones.PHONE.KEY`, as `config get` lists it, in place of --udid. */
export async function settingKey(
  key: string,
  args: { udid?: string | undefined; config?: string | undefined },
): Promise<SettingKey> {
  const [, phone = args.udid, name = key] = /^phones\."?(.+?)"?\.([^.]+)$/i.exec(key.trim()) ?? [];
  return phone === undefined ? [name.trim()] : ["phones", await udidOf(phone, args), name.trim()];
}

/** A phone in the store, else one that is attached. */
export async function udidOf(phone: string, args: { config?: string | undefined }): Promise<string> {
  if (looksLikeUdid(phone)) return canonicalUdid(phone);
  try {
    return findPhone(await storeFolder(args), phone, { inFull: true }).udid;
  } catch (error) {
    const udid = hasCode(error, "NOT_FOUND") ? await udidOfName(phone, {}) : phone;
    if (udid === phone) throw error;
    return udid;
  }
}

/** A keep setting is the one kind whose absence does not mean its default, and a mistake in it costs snapshots. */
export const retentionAdvice = (name: string): string | undefined =>
  /(^|\.)keep-/.test(name)
    ? "The keep settings in the file are the whole policy: one that it lacks is off. With none at all, the policy that the store remembers stays in force. `ibackup prune --dry-run` shows what the next pull would remove."
    : undefined;
