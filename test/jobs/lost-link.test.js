import { expect, it } from "vitest";
import { phoneAndStore } from "../support/pulling.js";

it.each([
  ["usb", "drop", "upload-files", "while receiving files", true],
  ["usb", "disconnect", "free-space", "while the phone was preparing", true],
  ["usb", "unplug", "upload-files", "while receiving files", false],
  ["network", "drop", "remove-staging", "while the phone was finishing", true],
  ["network", "cut", "upload-files", "while receiving files", false],
])(
  "a link over %s that ends by %s in %s names its phase and its cause",
  async (connection, how, step, phase, blamed) => {
    const { phone, pull } = await phoneAndStore({ connection });
    const action = how === "cut" ? () => phone.ports.cut() : how;
    phone.inject({ step, skip: step === "upload-files" ? 3 : 0, action });
    const { code, message, hint } = await pull().catch((error) => error);
    expect([code, message]).toEqual(["CONNECTION_LOST", expect.stringContaining(phase)]);
    expect([/backup service/.test(message), /BackupAgent2/.test(hint)]).toEqual([blamed, blamed]);
  },
);
