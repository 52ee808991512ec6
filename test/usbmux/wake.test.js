import { expect, it, onTestFinished, vi } from "vitest";
import { IbackupError } from "../../src/core/errors.js";
import { wasJustWoken, whileWaking } from "../../src/usbmux/wake.js";

vi.mock("node:dgram", () => {
  const socket = { on: () => socket, unref: () => socket, send() {} };
  return { createSocket: () => socket };
});

it("goes on waking a phone when the computer's clock is set forward", async () => {
  vi.useFakeTimers({ toFake: ["Date"] });
  onTestFinished(() => void vi.useRealTimers());
  expect(wasJustWoken("127.0.0.1")).toBe(false);
  let tries = 0;
  const contact = async () => {
    vi.setSystemTime(Date.now() + 3_600_000);
    if (++tries === 1) throw new IbackupError("NO_DEVICE", "It sleeps.");
    return "awake";
  };
  expect(await whileWaking("127.0.0.1", undefined, contact)).toBe("awake");
});
