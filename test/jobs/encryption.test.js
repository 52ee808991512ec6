import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { verifyBackup } from "../../src/jobs/verify.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { ibackup, inTerminal, lacksTerminal } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { lacksExfat, mountExfat } from "../support/volumes.js";

const encryption = (action, dir, old, next, ...flags) =>
  ibackup(["encryption", action, "--dir", dir, ...flags], {
    env: { BACKUP_PASSWORD: old, BACKUP_PASSWORD_NEW: next },
  });

describe("encryption", () => {
  it("is turned on and off, and says when the phone wants its passcode", async () => {
    const { dir, phone } = await phoneAndStore();
    const file = join(scratch(), "password.txt");
    writeFileSync(file, "\uFEFF s3cret \r\n");
    const on = await encryption("on", dir, undefined, undefined, "--new-password-file", file);
    expect([on.code, on.stderr, phone.settings.password]).toEqual([
      0,
      expect.stringMatching(/Enter the passcode/),
      " s3cret ",
    ]);
    expect(
      JSON.parse((await encryption("status", dir, undefined, undefined, "--json")).stdout),
    ).toMatchObject({ encrypted: true });
    expect((await encryption("on", dir, undefined, "other")).stderr).toMatch(/already encrypted/);
    expect((await encryption("off", dir, "wrong")).code).toBe(42);
    expect((await encryption("off", dir, " s3cret ")).code).toBe(0);
    expect(phone.settings.password).toBeUndefined();
    expect((await encryption("on", dir)).code).toBe(41);
  });

  it("puts a rewrapped keybag through the store, and names the snapshots that keep the old password", async () => {
    const world = await phoneAndStore({ password: "old" });
    const { snapshotId } = await world.pull();
    const { stdout } = await encryption("change", world.dir, "old", "new");
    expect(stdout).toMatch(new RegExp(`keep the old password.*${snapshotId}\\.`));
    const [newest, older] = world.snapshots();
    expect(newest).toMatchObject({ origin: "password-change", date: older.date });
    expect((await verifyBackup(newest.path, { password: "new" })).ok).toBe(true);
    expect((await verifyBackup(older.path, { password: "old" })).ok).toBe(true);
    await expect(verifyBackup(newest.path, { password: "old" })).rejects.toEqual(failure("WRONG_PASSWORD"));
    expect(await world.pull()).toMatchObject({ full: false });
  });

  it("warns that the password may have changed when the link breaks", async () => {
    const world = await phoneAndStore({ password: "old" });
    await world.pull();
    world.phone.inject({ step: "upload-manifest", action: "drop" });
    expect((await encryption("change", world.dir, "old", "new")).stderr).toMatch(/Keep both passwords/);
    expect(world.phone.settings.password).toBe("new");
  });

  it.skipIf(lacksExfat())("does so on exFAT too", async () => {
    const world = await phoneAndStore({ password: "old" }, mountExfat());
    await world.pull();
    expect((await encryption("change", world.dir, "old", "new")).code).toBe(0);
    expect(world.snapshots()).toMatchObject([{ origin: "password-change" }]);
    expect((await verifyBackup(world.folder, { password: "new" })).ok).toBe(true);
  });

  it.skipIf(lacksTerminal()).each([
    ["mistyped once", ["hunter3", "hunter2"], 0, "hunter2"],
    ["mistyped three times", ["hunter3", "hunter4", "hunter5"], 2, undefined],
  ])("asks for a new password twice, hidden and with a warning: %s", async (_, again, exitCode, password) => {
    const { dir, phone } = await phoneAndStore();
    const prompt = (text, tries) => new RegExp(`cannot be recovered(.*Try again){${tries}}.*${text}`, "s");
    const dialogue = again.flatMap((answer, tries) => [
      [prompt("New backup password", tries), "hunter2"],
      [prompt("The same again", tries), answer],
    ]);
    const { code, stdout } = await inTerminal(["encryption", "on", "--dir", dir], dialogue);
    expect([code, phone.settings.password]).toEqual([exitCode, password]);
    expect(stdout).not.toMatch(/hunter/);
  });
});

describe("iCloud backup", () => {
  it("is switched with the state in both places", async () => {
    const { phone } = await phoneAndStore();
    expect((await ibackup(["cloud", "ON"])).code).toBe(0);
    expect(phone.jobs[0].request).toMatchObject({
      CloudBackupState: true,
      Options: { CloudBackupState: true },
    });
    expect(phone.settings.cloudBackup).toBe(true);
    phone.settings.iCloudAccount = false;
    expect(await ibackup(["cloud", "off"])).toMatchObject({
      code: 20,
      stderr: expect.stringMatching(/signed in to iCloud/),
    });
  });
});
