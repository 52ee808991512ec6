import { IbackupError } from "../../core/errors.js";
import type { Tlv } from "./tlv8.js";

export const AUTHENTICATION_FAILED = 2;
const PAIR_AGAIN = "Run `ibackup pair --remote`.";
const REFUSALS: Readonly<Record<number, string>> = {
  3: "it wants a pause after failed tries",
  4: "it is paired with too many computers",
  5: "there were too many failed tries",
  6: "pairing is unavailable",
  7: "it is pairing with another computer",
};

export function impostor(problem: string): IbackupError {
  return new IbackupError("DEVICE_KEY_MISMATCH", `${problem}, so it may be an impostor.`, {
    hint: "Check the address. If the device was erased or replaced, run `ibackup unpair --remote` and pair again.",
  });
}

/** As `impostor`, of a device that is being paired and so has no record to blame. */
export function unproven(problem: string): IbackupError {
  return new IbackupError("DEVICE_KEY_MISMATCH", `${problem}, so the pairing was not kept.`, {
    hint: "Check that it is the right device. If it is, it signs in a way that ibackup does not know.",
  });
}

export function wrongPin(): IbackupError {
  return new IbackupError("WRONG_PIN", "The device did not accept the PIN.", {
    hint: "Run the command again, and enter the six digits that the device then shows.",
  });
}

export function notPairedRemotely(message: string): IbackupError {
  return new IbackupError("NOT_PAIRED", message, { hint: PAIR_AGAIN });
}

/** The error for a pairing step that carries one. */
export function refusal({ error, retryDelay }: Tlv): IbackupError {
  const number = error?.[0] ?? 0;
  const seconds = retryDelay?.length ? retryDelay.readUIntLE(0, Math.min(retryDelay.length, 4)) : undefined;
  return new IbackupError(
    number === 3 || number === 7 ? "DEVICE_BUSY" : "DEVICE_ERROR",
    `The device refused to pair: ${REFUSALS[number] ?? `error ${number}`}.`,
    {
      hint:
        seconds === undefined
          ? "Try again later, or restart the device."
          : `Try again in ${seconds} seconds.`,
      details: { pairingError: number },
    },
  );
}
