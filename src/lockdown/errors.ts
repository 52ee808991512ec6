import { type ErrorCode, IbackupError } from "../core/errors.js";

type Explanation = readonly [code: ErrorCode, message: string, hint: string];

const PAIR_AGAIN = "Connect it by USB and run `ibackup pair`.";
const BAD_RECORD: Explanation = ["NOT_PAIRED", "The phone could not use or store the pairing", PAIR_AGAIN];
const NO_SESSION: Explanation = [
  "NOT_PAIRED",
  "The phone ended the session",
  `Try again. If it repeats: ${PAIR_AGAIN}`,
];
const MANAGED: Explanation = [
  "DEVICE_ERROR",
  "Device management on the phone restricts pairing",
  "Ask the phone's administrator to allow this computer.",
];
const NO_SERVICE: Explanation = [
  "DEVICE_NOT_READY",
  "The phone does not offer this service now",
  "Finish its activation and setup, and check whether device management forbids it.",
];
const PROHIBITED: Explanation = [
  "DEVICE_ERROR",
  "The phone does not allow this for that value",
  "Pair with the phone first; some values are never open to a computer.",
];
const NOT_ACTIVATED: Explanation = [
  "DEVICE_NOT_READY",
  "The phone is not activated",
  "Finish its setup first.",
];
const NO_VALUE: Explanation = ["NOT_FOUND", "The phone has no such value", "Check the domain and the key."];

export const LOCKDOWN_ERRORS: Readonly<Record<string, Explanation>> = {
  PasswordProtected: ["DEVICE_LOCKED", "The phone is locked", "Unlock it and try again."],
  PairingDialogResponsePending: [
    "NOT_PAIRED",
    "Nobody answered the phone's question whether to trust this computer",
    "Try again, tap Trust on the phone and enter its passcode.",
  ],
  UserDeniedPairing: [
    "TRUST_DENIED",
    "Trust was denied on the phone",
    "Unplug it, plug it in again, run the command again and tap Trust.",
  ],
  InvalidHostID: ["NOT_PAIRED", "The phone no longer trusts this computer", PAIR_AGAIN],
  InvalidConnection: NO_SESSION,
  SessionInactive: NO_SESSION,
  PairingProhibitedOverThisConnection: [
    "NOT_PAIRED",
    "A phone cannot be paired over the network",
    PAIR_AGAIN,
  ],
  EscrowLocked: [
    "DEVICE_LOCKED",
    "The phone did not accept this computer's key for working while it is locked",
    "Unlock it and try again. If that does not help, run `ibackup unpair` and `ibackup pair`.",
  ],
  MCProtected: MANAGED,
  MCChallengeRequired: MANAGED,
  FMiPProtected: ["DEVICE_NOT_READY", "Find My blocks this", "Turn Find My off in the phone's settings."],
  InvalidService: NO_SERVICE,
  ServiceProhibited: NO_SERVICE,
  ServiceLimit: [
    "DEVICE_BUSY",
    "The phone has too many services open",
    "Close other programs that use it, or restart the phone.",
  ],
  GetProhibited: PROHIBITED,
  SetProhibited: PROHIBITED,
  RemoveProhibited: PROHIBITED,
  ImmutableValue: PROHIBITED,
  InvalidPairRecord: BAD_RECORD,
  MissingPairRecord: BAD_RECORD,
  SavePairRecordFailed: BAD_RECORD,
  MissingValue: NO_VALUE,
  MissingKey: NO_VALUE,
  InvalidActivationRecord: NOT_ACTIVATED,
  MissingActivationRecord: NOT_ACTIVATED,
};

export const LOCKDOWN_ERROR_NAMES = [
  ...Object.keys(LOCKDOWN_ERRORS),
  ..."MissingHostID MissingSessionID InvalidSessionID SessionActive MissingService InvalidResponse".split(
    " ",
  ),
];

/** What `MissingValue` means in answer to StartService with an escrow bag. */
const NOT_UNLOCKED_SINCE_BOOT: Explanation = [
  "DEVICE_LOCKED",
  "The phone has not been unlocked since it started",
  "Unlock it once and try again. If that does not help, run `ibackup unpair` and `ibackup pair`.",
];

export function lockdownError(request: string, name: string): IbackupError {
  const known = Object.hasOwn(LOCKDOWN_ERRORS, name) ? LOCKDOWN_ERRORS[name] : undefined;
  const [code, message, hint] = (request === "StartService" && name === "MissingValue"
    ? NOT_UNLOCKED_SINCE_BOOT
    : known) ?? [
    "DEVICE_ERROR",
    `The phone refused the request ${request}`,
    "Unlock the phone and try again. If it repeats, restart the phone.",
  ];
  return new IbackupError(code, `${message} (${name}).`, { hint, details: { lockdownError: name } });
}

/** Whether the phone answered with one of these `Error` strings, or with any if none is named. */
export function isLockdownError(error: unknown, ...names: string[]): boolean {
  const name = error instanceof IbackupError ? error.details.lockdownError : undefined;
  return name !== undefined && (names.length === 0 || names.includes(String(name)));
}

export function notPaired(): IbackupError {
  return new IbackupError("NOT_PAIRED", "The phone is not paired with this computer.", { hint: PAIR_AGAIN });
}
