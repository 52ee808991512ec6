import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { phoneAndStore, SMALL_PHONE } from "../support/pulling.js";
import { ibackup, inTerminal, jsonLines, lacksTerminal, startIbackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { simulate, simulateWith } from "../support/simulator.js";

describe("ibackup pull", () => {
  it("prints its states on stderr and a summary on stdout, without the phone's control characters", async () => {
    const { dir, phone } = await phoneAndStore({ name: "Mine\u001b[2J" });
    const { code, stdout, stderr } = await ibackup([
      "pull",
      "--dir",
      dir,
      "-u",
      phone.udid.replace("-", "").toLowerCase(),
    ]);
    expect(code).toBe(0);
    expect(stderr).toMatch(/preparing.*Receiving.*finishing/s);
    expect(stdout).toMatch(
      /^Backed up Mine\\u001b\[2J in .*\(full, not encrypted\)\.\n {2}Received: \d+ files/,
    );
    expect(stdout + stderr + (await ibackup(["list-devices"])).stdout).not.toContain("\u001b");
  });

  it("with --json prints only events, the last one with the result or the error", async () => {
    const { dir, phone, folder } = await phoneAndStore();
    const good = await ibackup(["pull", "--dir", dir, "--json"]);
    expect(good.stderr).toBe("");
    expect(jsonLines(good.stdout).at(-1)).toMatchObject({ event: "result", udid: phone.udid, path: folder });
    phone.settings.passcode = "refuse";
    expect(jsonLines((await ibackup(["pull", "--dir", dir, "--json"])).stdout).at(-1)).toMatchObject({
      event: "error",
      code: "DEVICE_LOCKED",
      details: { backupErrorCode: 208 },
    });
  });

  it.skipIf(lacksTerminal())("draws a bar with bytes and rate on a terminal", async () => {
    const { dir } = await phoneAndStore();
    expect((await inTerminal(["pull", "--dir", dir])).stdout).toMatch(
      /[█░]{20} +\d+% +[\d.]+ \w+ +[\d.]+ \w+\/s/,
    );
  });

  it("stops cleanly on Ctrl-C", async () => {
    const { dir, phone } = await phoneAndStore({ passcode: "wait" });
    const pull = startIbackup(["pull", "--dir", dir]);
    await pull.waitFor(/Enter the passcode/);
    pull.child.kill("SIGINT");
    expect(await pull.finished).toMatchObject({
      code: 130,
      stderr: expect.stringMatching(/Cancelled\. \[CANCELLED\]\n$/),
    });
    await expect.poll(() => phone.notifications.posted.at(-1)).toMatch(/syncDidFinish/);
  });

  it("runs to its end when its reader goes away", async () => {
    const { dir, expectCurrent } = await phoneAndStore();
    const pull = startIbackup(["pull", "--dir", dir, "--json"]);
    pull.child.stdout.destroy();
    expect((await pull.finished).code).toBe(0);
    expectCurrent();
  });

  const aFile = () => {
    const file = join(scratch(), "file");
    writeFileSync(file, "");
    return join(file, "store");
  };

  it.each([
    ["no usbmuxd", 10, /usbmuxd.*cannot be reached/, async () => {}],
    ["no phone", 11, /No phone is attached/, () => simulateWith({ phones: [] })],
    ["several phones", 12, /2 phones are attached.*--udid/s, () => simulate(SMALL_PHONE, SMALL_PHONE)],
    ["Trust denied", 13, /Trust was denied/, () => simulate({ paired: false, trust: "deny" })],
    ["a locked phone", 14, /locked.*Unlock/s, () => simulate({ paired: false, locked: true })],
    [
      "a phone not unlocked since it started",
      14,
      /since it started/,
      () => simulate({ locked: true, unlockedSinceBoot: false }),
    ],
    ["Trust unanswered", 15, /Nobody answered/, () => simulate({ paired: false, trust: "wait" })],
    ["an unwritable folder", 30, /cannot be written/, () => simulate(SMALL_PHONE), aFile],
  ])("explains %s, with exit code %i", async (_, exitCode, message, arrange, dir = scratch) => {
    await arrange();
    const { code, stdout, stderr } = await ibackup(["pull", "--dir", dir(), "--trust-timeout", "0.1s"]);
    expect([code, stdout, stderr]).toEqual([exitCode, "", expect.stringMatching(message)]);
    expect(stderr).not.toMatch(/^\s+at /m);
  });
});
