// A simulated phone in a process of its own, so that it takes no time from the one being measured.
import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { scratch } from "./measure.js";

export async function withPhone(options, use) {
  const child = fork(join(import.meta.dirname, "phone-process.js"), {
    execArgv: ["--max-old-space-size=8192"],
  });
  const ask = async (method, ...args) => {
    child.send({ method, args });
    const [{ value, error }] = await once(child, "message");
    assert.equal(error, undefined, error);
    return value;
  };
  try {
    const udid = await ask("start", join(scratch, "usbmuxd"), { paired: true, personal: false, ...options });
    return await use({ udid, ask });
  } finally {
    await ask("close");
    child.kill();
  }
}
