import { join } from "node:path";
import { expect } from "vitest";
import { pull } from "../../src/jobs/pull/pull.js";
import { phoneLayout } from "../../src/store/layout.js";
import { listSnapshots } from "../../src/store/snapshots.js";
import { scratch } from "./scratch.js";
import { hashBackup, simulate } from "./simulator.js";

export const SMALL_PHONE = {
  personal: false,
  createsEveryFolder: false,
  bulk: { count: 40, size: [0, 20_000] },
};

/** Matches an IbackupError with that code, and with a message that matches `message`. */
export const failure = (code, message = "") =>
  expect.objectContaining({ code, message: expect.stringMatching(message) });

/** A simulated phone and an empty store, with shorthands for pulling one into the other. */
export async function phoneAndStore(options = {}, dir = scratch()) {
  const simulated = await simulate({ ...SMALL_PHONE, ...options });
  const { phone } = simulated;
  const layout = phoneLayout(dir, phone.udid);
  const events = [];
  return {
    ...simulated,
    dir,
    layout,
    events,
    folder: join(dir, phone.udid),
    pull: (more = {}) =>
      pull({
        dir,
        udid: phone.udid,
        index: false,
        cleanUpMs: 0,
        onEvent: (event) => events.push(event),
        ...more,
      }),
    snapshots: () => listSnapshots(layout),
    said: (kind) =>
      events.filter(({ event }) => event === kind).map(({ message, state }) => message ?? state),
    expectCurrent: () => expect(hashBackup(layout.published)).toEqual(phone.expectedBackup()),
  };
}
