import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { IbackupError } from "../../src/core/errors.js";
import { WorkerClient } from "../../src/core/worker.js";
import { failure, phoneAndStore } from "../support/pulling.js";

const SIZE = 3 * 2 ** 20;
const FAULT = new IbackupError("INTERNAL", "The hasher failed.");

describe("a pull fails, and keeps no file with a gap, when the thread that hashes", () => {
  it.each([
    ["fails once", () => Promise.reject(FAULT)],
    ["ends", (hasher) => hasher.stop(FAULT).then(() => Promise.reject(FAULT))],
  ])("%s in the midst of a file", async (_, strike) => {
    const { layout, phone, pull, expectCurrent } = await phoneAndStore({ bulk: { count: 2, size: SIZE } });
    const { call } = WorkerClient.prototype;
    let middles = 0;
    let release;
    const isReleased = new Promise((resolve) => (release = resolve));
    const spy = vi.spyOn(WorkerClient.prototype, "call").mockImplementation(async function (method, args) {
      if (method !== "digest") return call.call(this, method, args);
      const [steps] = args;
      const isStruck = steps.length === 1 && steps[0] > 0 && ++middles === 2;
      // Held until the file's end is on its way, as behind a slow hasher.
      if (middles >= 2 && steps.includes(0)) release();
      if (middles >= 2) await isReleased;
      return isStruck ? strike(this) : call.call(this, method, args);
    });
    onTestFinished(() => spy.mockRestore());
    await expect(pull()).rejects.toEqual(failure("INTERNAL", "hasher failed"));
    spy.mockRestore();
    expect(existsSync(layout.published)).toBe(false);
    const journal = readFileSync(join(layout.staging, "journal"), "utf8").trim().split("\n").map(JSON.parse);
    const payloads = journal.filter(([, kind, path]) => kind === "file" && /[0-9a-f]{40}$/.test(path));
    const sent = phone.expectedBackup();
    for (const [, , path, , , , sha256] of payloads) expect(sha256).toBe(sent.get(path.slice(-43)));
    await pull({ resumeFirst: true });
    expectCurrent();
  });
});
