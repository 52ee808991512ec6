import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { findBackups } from "../../src/jobs/find-backups.js";
import { openBackup } from "../../src/jobs/open-backup.js";
import { restore } from "../../src/jobs/restore/restore.js";
import { verifyBackup } from "../../src/jobs/verify.js";
import { locateMessages } from "../../src/messages/open/locate.js";
import { copyLayout } from "../../src/store/layout.js";
import { resolveBackup } from "../../src/store/resolve.js";
import { attachment, cut, SMS, stored, world } from "../support/messages-only.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { hashBackup } from "../support/simulator.js";

describe("pull --only messages", () => {
  it.each([undefined, "secret"])(
    "keeps the conversations alone, incrementally (password: %s)",
    async (password) => {
      const w = await world({ password, extraSpaceNeeded: 2 * 1024 ** 4 });
      expect(await w.only({ password })).toMatchObject({
        only: "messages",
        full: true,
        path: w.copy,
        damage: [],
      });
      w.expectCopyCurrent();
      const listed = () => readFileSync(join(w.copy, "Omitted.list"), "utf8").match(/\w{40}/g).length;
      const before = listed();

      w.set(SMS);
      w.set(attachment(4));
      w.phone.removeFile(...attachment(1));
      w.phone.change({ add: 3, remove: 2 });
      expect(await w.only({ password })).toMatchObject({ full: false, receivedFiles: 5, damage: [] });
      w.expectCopyCurrent();
      expect(listed()).toBe(before + 1);
      expect(await w.only()).toMatchObject({ full: false, receivedFiles: 0 });
      expect(w.said("notice").filter((text) => /not checked/.test(text))).toHaveLength(password ? 1 : 0);
      expect(readdirSync(w.dir)).toEqual([".ibackup"]);
      expect(readdirSync(copyLayout(w.layout).snapshots)).toHaveLength(1);
    },
  );

  it("refuses any other value, from a program that has no types", async () => {
    await expect((await world()).pull({ only: "photos" })).rejects.toEqual(
      failure("INVALID_ARGUMENT", /photos/),
    );
  });

  it("sets the last copy aside when the phone has been wiped", async () => {
    const w = await world();
    w.set(attachment(9), 2_000_000);
    await w.only();
    const before = hashBackup(w.copy);
    w.phone.wipe();
    await w.only();
    expect(w.said("warning").join()).toContain(w.layout.setAside);
    expect(hashBackup(join(w.layout.setAside, readdirSync(w.layout.setAside)[0], w.phone.udid))).toEqual(
      before,
    );
    expect(w.status().damage).toEqual([]);
  });
});

describe("a messages-only copy", () => {
  it("is no backup, in its place or copied elsewhere", async () => {
    const w = await world();
    await w.only();
    const elsewhere = scratch();
    const moved = join(elsewhere, w.phone.udid);
    cpSync(w.copy, moved, { recursive: true });
    const refusal = failure("UNSUPPORTED", /not a backup/);
    for (const path of [w.copy, moved, elsewhere]) {
      for (const job of [openBackup, verifyBackup, restore])
        await expect(job(path, { confirm: () => true })).rejects.toEqual(refusal);
      expect(await findBackups({ folders: [path] })).toEqual([]);
    }
    for (const name of [undefined, "latest", w.phone.udid, w.status().deviceName]) {
      expect(() => resolveBackup(name, { store: w.dir })).toThrow(refusal);
      expect(locateMessages(name, { store: w.dir }).path).toBe(w.copy);
    }
    expect(locateMessages(w.dir, { store: elsewhere }).path).toBe(w.copy);
    expect(w.snapshots()).toEqual([]);
    expect(() => resolveBackup(w.phone.udid, { store: elsewhere })).toThrow(failure("NOT_FOUND"));
    expect(existsSync(join(w.copy, "Info.plist"))).toBe(false);

    expect(await w.pull({ dir: elsewhere })).toMatchObject({ full: true });
    expect(w.said("warning").join()).toMatch(/a copy of the messages alone.*set aside/);
  });

  it("keeps a phone from being overdue only if the config asks for no more", async () => {
    const w = await world();
    await w.only();
    const messagesCopy = expect.objectContaining({ path: w.copy });
    expect(w.status()).toMatchObject({ lastBackupAt: null, snapshots: 0, overdue: true, messagesCopy });
    expect(w.status({ only: "messages" })).toMatchObject({
      lastBackupAt: null,
      overdue: false,
      only: "messages",
    });
    await cut(w, w.only, { step: "read-manifest" });
    expect(w.status().lastError).toMatchObject({ code: "CONNECTION_LOST" });
    rmSync(w.copy, { recursive: true });
    expect(w.status().damage).toEqual([expect.stringMatching(/Its folder is gone/)]);
  });

  it("is made, read and checked from the command line", async () => {
    const { dir, layout, env } = await phoneAndStore({ personal: true });
    const run = (...args) => ibackup([...args, "--dir", dir], { env });
    expect((await run("pull", "--only", "messages")).stdout).toMatch(/Copied the messages.*not a backup/s);
    const stats = await run("messages", "stats", "--json");
    expect(stats.stderr).toMatch(/^Using the messages-only copy of [^\n]*\n$/);
    expect(JSON.parse(stats.stdout).messages).toBeGreaterThan(0);
    expect((await run("verify", "--all")).stdout).toMatch(
      /0 snapshots and the messages-only copy of 1 phone: none/,
    );
    writeFileSync(join(copyLayout(layout).published, stored(SMS)), "decayed");
    const damaged = await run("verify", "--all", layout.udid, "--json");
    expect(damaged.code).toBe(4);
    expect(JSON.parse(damaged.stdout)).toMatchObject([{ only: "messages", snapshot: null, ok: false }]);
  });
});
