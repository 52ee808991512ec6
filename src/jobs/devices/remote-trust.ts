import { onAbort } from "../../core/abort.js";
import { canonicalUdid, looksLikeUdid } from "../../core/device-id.js";
import { IbackupError } from "../../core/errors.js";
import { formatHostAndPort, type HostAndPort } from "../../core/sockets.js";
import { toIbackupError } from "../../core/system-errors.js";
import { foldName } from "../../core/text.js";
import { dial, parseRemoteAddress } from "../../remote/network.js";
import { findPairable } from "../../remote/pairing/discovery.js";
import { pairDevice } from "../../remote/pairing/pair.js";
import { damagedRecord, deleteRecord, findRecords, isPhoneModel } from "../../remote/pairing/records.js";
import { startRemotePairing } from "../../remote/through-lockdown.js";
import type { JobOptions } from "../events.js";
import { type ConnectOptions, withSession } from "./connect.js";
import { type Device, deviceFrom, deviceOfRecord } from "./list.js";
import type { DeviceOptions } from "./options.js";

const STILL_LISTED =
  "This computer's remote pairing key is deleted. The device lists the computer until it is removed in its settings.";
const UNPROVEN =
  "The device shows no PIN, so nothing proves which one it is. Unless you are sure of the address, unpair it and pair by USB.";

type Options = ConnectOptions & { askPin?: (() => Promise<string>) | undefined };

/** Pairs over the network if `address` or `discover` is given, and else through lockdown. */
export async function pairRemotely(options: Options): Promise<Device & { alreadyPaired: boolean }> {
  const { udid, address, onEvent } = options;
  const onWarning = (message: string): void => onEvent?.({ event: "warning", message });
  const onWaitingForTrust = (): void => onEvent?.({ event: "state", state: "waiting-for-trust" });
  const common = { trustTimeoutMs: options.trustTimeoutMs, onWaitingForTrust, onWarning };
  try {
    if (address === undefined && !options.discover) {
      return await withSession(options, async (session) => {
        const connect = () => startRemotePairing(session);
        const { alreadyPaired } = await pairDevice({
          ...common,
          connect,
          wanted: session.phone.udid,
          proven: true,
        });
        return { ...deviceFrom(session.phone, session.values, true), alreadyPaired };
      });
    }
    // Bonjour may announce a device under another name than its own, such as "Den (2)".
    const announced = address === undefined && udid !== undefined && !looksLikeUdid(udid) ? udid : undefined;
    const place =
      address === undefined ? await choosePairable(options, announced) : parseRemoteAddress(address);
    const { record, alreadyPaired } = await pairDevice({
      ...common,
      connect: () => dial(place, options.signal),
      wanted: announced === undefined ? udid : undefined,
      proven: false,
      askPin: () => checkedPin(options),
      onNoPin: address === undefined ? refuseWithoutPin : () => onWarning(UNPROVEN),
    });
    return { ...deviceOfRecord(record, "network"), alreadyPaired };
  } catch (error) {
    throw toIbackupError(error);
  }
}

/** Any machine on the network can announce itself, and would be paired with nobody's doing. */
function refuseWithoutPin(): never {
  const message = "The device that was found shows no PIN, so nothing would prove which one it is.";
  throw new IbackupError("DEVICE_NOT_READY", message, {
    hint: "Connect an iPhone by USB, and leave out --discover.",
  });
}

/** Deletes the record of the device with that UDID or name, or the only one. */
export function forgetRemotely({ udid: wanted, address, onEvent }: DeviceOptions & JobOptions): {
  udid: string;
  wasPaired: boolean;
} {
  if (wanted === undefined && address !== undefined) {
    const hint = "Name the device with --udid.";
    throw new IbackupError("INVALID_ARGUMENT", "A remote pairing is not known by its address.", { hint });
  }
  const { records, damaged } = findRecords(wanted);
  const byName = wanted !== undefined && !looksLikeUdid(wanted);
  if (byName && damaged[0]) throw damagedRecord(damaged[0]);
  const [udid, ...others] = [...records.map((record) => record.udid), ...damaged];
  if (others.length > 0) {
    const message = `Several devices are paired remotely: ${[udid, ...others].join(", ")}.`;
    throw new IbackupError("MULTIPLE_DEVICES", message, { hint: "Pick one with --udid." });
  }
  if (udid === undefined) {
    if (wanted !== undefined && !byName) return { udid: canonicalUdid(wanted), wasPaired: false };
    const message = `No device${byName ? ` called "${wanted}"` : ""} is paired remotely.`;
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
async function checkedPin({ askPin, signal }: Options): Promise<string> {
  let stopWatching = (): void => {};
  const typed = await new Promise<string | undefined>((resolve, reject) => {
    stopWatching = onAbort(signal, reject);
    Promise.resolve(askPin?.()).then(resolve, reject);
  }).finally(stopWatching);
  const pin = typed?.normalize("NFKC").replace(/[\s\p{Pd}]/gu, "") ?? "";
  if (/^\d{6}$/.test(pin)) return pin;
  const hint = "Type the six digits that it shows at the prompt, or write them to standard input.";
  throw pin === ""
    ? new IbackupError("PASSWORD_REQUIRED", "The device asks for its PIN, and none was given.", { hint })
    : new IbackupError("WRONG_PIN", "The device's PIN has six digits, and what was given does not.", {
        hint,
      });
}
