import { canonicalUdid, looksLikeUdid } from "../../core/device-id.js";
import { IbackupError } from "../../core/errors.js";
import { formatHostAndPort, type HostAndPort } from "../../core/sockets.js";
import { toIbackupError } from "../../core/system-errors.js";
import { foldName } from "../../core/text.js";
import { dial, parseRemoteAddress } from "../../remote/network.js";
import { findPairable } from "../../remote/pairing/discovery.js";
import { type PairingOptions, pairOn } from "../../remote/pairing/pair.js";
import { deleteRecord, findRecords, isPhoneModel } from "../../remote/pairing/records.js";
import { startRemotePairing } from "../../remote/through-lockdown.js";
import type { JobOptions } from "../events.js";
import { type ConnectOptions, withSession } from "./connect.js";
import { type Device, deviceFrom, deviceOfRecord } from "./list.js";
import type { DeviceOptions } from "./options.js";

const STILL_LISTED =
  "This computer's remote pairing key is deleted. The device lists the computer until it is removed in its settings.";

type Options = ConnectOptions & { askPin?: (() => Promise<string>) | undefined };

/** Pairs over the network if `address` or `discover` is given, and else through lockdown. */
export async function pairRemotely(options: Options): Promise<Device & { alreadyPaired: boolean }> {
  const { udid, address, onEvent } = options;
  const common: PairingOptions = {
    trustTimeoutMs: options.trustTimeoutMs,
    onWaitingForTrust: () => onEvent?.({ event: "state", state: "waiting-for-trust" }),
    onWarning: (message) => onEvent?.({ event: "warning", message }),
  };
  if (address === undefined && !options.discover) {
    return withSession(options, async (session) => {
      const channel = await startRemotePairing(session);
      const { alreadyPaired } = await pairOn(channel, { ...common, provenUdid: session.phone.udid });
      return { ...deviceFrom(session.phone, session.values, true), alreadyPaired };
    });
  }
  const wantedUdid = udid !== undefined && looksLikeUdid(udid) ? canonicalUdid(udid) : undefined;
  const place =
    address === undefined
      ? await choosePairable(options, wantedUdid ? undefined : udid)
      : parseRemoteAddress(address);
  const channel = await dial(place, options.signal);
  try {
    const askPin = (): Promise<string> => checkedPin(options);
    const { record, alreadyPaired } = await pairOn(channel, { ...common, wantedUdid, askPin });
    return { ...deviceOfRecord(record, "network"), alreadyPaired };
  } catch (error) {
    throw toIbackupError(error);
  } finally {
    channel.close();
  }
}

/** Deletes the record of the device with that UDID or name, or the only one. */
export function forgetRemotely({ udid: wanted, onEvent }: DeviceOptions & JobOptions): {
  udid: string;
  wasPaired: boolean;
} {
  const { records, damaged } = findRecords(wanted);
  const [udid, ...others] = [...records.map((record) => record.udid), ...damaged];
  if (others.length > 0) {
    const message = `Several devices are paired remotely: ${[udid, ...others].join(", ")}.`;
    throw new IbackupError("MULTIPLE_DEVICES", message, { hint: "Pick one with --udid." });
  }
  if (udid === undefined) {
    if (wanted !== undefined && looksLikeUdid(wanted))
      return { udid: canonicalUdid(wanted), wasPaired: false };
    const message = `No device${wanted === undefined ? "" : ` called "${wanted}"`} is paired remotely.`;
    throw new IbackupError("NO_DEVICE", message, { hint: "Leave out --remote to end the usual pairing." });
  }
  deleteRecord(udid);
  onEvent?.({ event: "notice", message: STILL_LISTED });
  return { udid, wasPaired: true };
}

/** Whether this UDID or name is of a device, such as an Apple TV, whose remote pairing is its only one. */
export function isRemoteOnly(wanted: string): boolean {
  return findRecords(wanted).records.some(({ model }) => model !== undefined && !isPhoneModel(model));
}

async function choosePairable(options: Options, name: string | undefined): Promise<HostAndPort> {
  const all = await findPairable(options);
  const found = all.filter((advert) => name === undefined || foldName(advert.name) === foldName(name));
  if (found.length > 1) {
    const list = found.map((advert) => `${advert.name} at ${formatHostAndPort(advert)}`).join(", ");
    throw new IbackupError("MULTIPLE_DEVICES", `Several devices are ready to pair: ${list}.`, {
      hint: "Pick one with --address.",
    });
  }
  if (found[0]) return { host: found[0].host, port: found[0].port };
  throw new IbackupError(
    "NO_DEVICE",
    `No device${name === undefined ? "" : ` called "${name}"`} is ready to pair.`,
    {
      hint: "On an Apple TV open Settings > Remotes and Devices > Remote App and Devices. For an iPhone, use USB and leave out --discover.",
    },
  );
}

/** Takes the PIN as people type it, such as "123 456". A slip is caught here, and costs no try on the device. */
async function checkedPin({ askPin }: Options): Promise<string> {
  const pin = (await askPin?.())?.normalize("NFKC").replace(/[\s-]/g, "") ?? "";
  if (/^\d{6}$/.test(pin)) return pin;
  const hint = "Type the six digits that it shows at the prompt, or write them to standard input.";
  throw pin === ""
    ? new IbackupError("PASSWORD_REQUIRED", "The device asks for its PIN, and none was given.", { hint })
    : new IbackupError("WRONG_PIN", "The device's PIN has six digits, and what was given does not.", {
        hint,
      });
}
