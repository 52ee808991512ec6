import { cpSync, existsSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { describe, expect, it } from "vitest";
import { seededNumbers } from "../../mocks/seeded.js";
import { changeEncryption } from "../../src/jobs/backup-settings.js";
import { openBackup } from "../../src/jobs/open-backup.js";
import { locateMessages } from "../../src/messages/open/locate.js";
import { newestMessages } from "../../src/messages/open/newest.js";
import { copyLayout } from "../../src/store/layout.js";
import { resolveBackup } from "../../src/store/resolve.js";
import { listSnapshots } from "../../src/store/snapshots.js";
import { opened } from "../messages/support.js";
import { HOUR, startAgent } from "../support/agent.js";
import { attachment, cut, SMS, sha256, stored, world } from "../support/messages-only.js";
import { lacksTool } from "../support/needs.js";
import { FULL } from "../support/pace.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { hashBackup } from "../support/simulator.js";
import { lacksExfat, lacksTmpfs, mountExfat, mountTmpfs } from "../support/volumes.js";

describe("pull --only messages", () => {
  it.each([
    { step: "upload-files", midFile: true, skip: 6 },
    { step: "upload-manifest" },
    { step: "move-manifest" },
    { step: "check" },
  ])("has nothing stale after a cut at $step and more changes", async (fault) => {
    const w = await world({ password: "secret" });
    await w.only();
    const change = () => {
      w.set(SMS);
      w.set(attachment(2));
      w.phone.change({ modify: 0.3, add: 2, remove: 1 });
    };
    change();
    w.set(attachment(5));
    await cut(w, w.only, fault);
    change();
    expect(await w.only()).toMatchObject({ full: false });
    expect(w.said("notice")).toContain("Going on from an interrupted backup.");
    w.expectCopyCurrent();
    expect(await w.only({ password: "secret" })).toMatchObject({ full: false, receivedFiles: 0, damage: [] });
  });

  it("goes on from an interrupted first pull without the dropped files being sent again", async () => {
    const w = await world();
    await cut(w, w.only, { step: "upload-files", midFile: true, skip: 30 });
    await w.only({ resumeFirst: true });
    expect(w.phone.jobs.at(-1).filesReused).toBeGreaterThanOrEqual(30);
    w.expectCopyCurrent();
  });

  it("takes turns with ordinary pulls, each incremental, and the newer has the messages", async () => {
    const w = await world();
    const newest = () => [newestMessages(w.layout).path, locateMessages(undefined, { store: w.dir }).path];
    await w.pull();
    const first = hashBackup(w.folder);
    w.set(SMS);
    // The clock has been set back, and is set back further for each pull.
    await w.only({ now: () => new Date("2020-01-02") });
    expect(hashBackup(w.folder)).toEqual(first);
    expect(newest()).toEqual([w.copy, w.copy]);
    expect(locateMessages(w.dir, { store: scratch() }).path).toBe(w.copy);
    expect(resolveBackup(undefined, { store: w.dir }).path).toBe(w.folder);
    w.set(SMS);
    expect(await w.pull({ now: () => new Date("2020-01-01") })).toMatchObject({
      full: false,
      receivedFiles: 1,
    });
    expect(sha256(join(w.folder, stored(SMS)))).toBe(w.phone.expectedBackup().get(stored(SMS)));
    expect(newest()).toEqual([w.folder, w.folder]);
    expect(await w.only()).toMatchObject({ full: false, receivedFiles: 1 });
    w.expectCopyCurrent();
    expect(w.snapshots()).toHaveLength(2);
  });

  it("is named to a reader of the older backup, and gives a later one the attachments that it lacks", async () => {
    const { phone, pull, folder, layout } = await phoneAndStore({ personal: true, bulk: [] });
    await pull();
    const [photo] = await (await opened(folder)).attachments({ missing: false, limit: 1 });
    await pull({ only: "messages" });
    expect((await ibackup(["messages", "chats", folder])).stderr).toMatch(
      /messages-only copy in .* is newer/,
    );
    phone.removeFile("MediaDomain", photo.storedPath.slice("~/".length));
    await pull({ retention: { keepLast: 1 } });
    expect(listSnapshots(layout)).toHaveLength(1);
    expect(existsSync(layout.messageIndex)).toBe(false);
    expect(await (await opened(folder)).attachment(photo.guid)).toMatchObject({ missing: null });
  });

  it("does not let an interrupted backup go on from what the phone read for the copy", async () => {
    const w = await world({ password: "secret" });
    await w.pull();
    w.set(SMS);
    await cut(w, w.pull, { step: "upload-manifest" });
    w.set(SMS);
    await cut(w, w.only, { step: "upload-manifest" });
    await w.pull();
    expect(sha256(join(w.folder, stored(SMS)))).toBe(w.phone.expectedBackup().get(stored(SMS)));
  });

  it.each([undefined, "secret"])(
    "reports attachments that it did not recognise, and --full gets them (%s)",
    async (password) => {
      const w = await world({ password, temporaryNames: true });
      const { damage } = await w.only({ password });
      expect(damage).toEqual([
        expect.stringMatching(/photo\.jpg belongs to the messages.*2 more problems.*--full/),
      ]);
      expect(existsSync(join(w.copy, stored(SMS)))).toBe(true);
      expect((await w.only()).damage).toEqual(damage);
      expect(w.status().damage).toEqual(damage);
      const [{ problems }] = JSON.parse(
        (await ibackup(["verify", "--all", "--json", "--dir", w.dir])).stdout,
      );
      expect(problems.map(({ kind }) => kind)).toEqual(Array(3).fill("left-out"));
      expect((await w.only({ full: true })).damage).toEqual([]);
      w.set(attachment(1));
      await w.only();
      w.expectCopyCurrent();
    },
  );

  it("is a full one after its list or a kept file is lost", async () => {
    const w = await world();
    await w.only();
    for (const spoil of [
      () => writeFileSync(join(w.copy, "Omitted.list"), ""),
      () => rmSync(join(w.copy, stored(SMS))),
    ]) {
      spoil();
      expect(await w.only()).toMatchObject({ full: true, damage: [] });
      w.expectCopyCurrent();
    }
  });

  it("stays incremental after `encryption change`, unless a backup takes the new keybag", async () => {
    const w = await world({ password: "a" });
    const change = (oldPassword, newPassword) =>
      changeEncryption("change", { dir: w.dir, passwords: async () => ({ oldPassword, newPassword }) });
    await w.only();
    expect(await change("a", "b")).toMatchObject({ messagesCopy: "new-password", rewrappedSnapshotId: null });
    await expect(openBackup(w.copy)).rejects.toEqual(failure("UNSUPPORTED"));
    expect(await w.only({ password: "b" })).toMatchObject({ full: false, receivedFiles: 0 });
    await w.pull();
    expect(await change("b", "c")).toMatchObject({ messagesCopy: "old-password" });
    expect(await w.only({ password: "c" })).toMatchObject({ full: true });
    w.expectCopyCurrent();
  });

  it.runIf(FULL).each([0, 1, 2])(
    "leaves nothing stale of either kind in random history %i",
    async (number) => {
      const random = seededNumbers("messages-only", process.env.IBACKUP_TEST_SEED ?? 1, number);
      // Without its password, nothing but the way of resuming keeps an encrypted copy current.
      const w = await world({ password: number === 0 ? undefined : "secret" });
      await w.only();
      for (let round = 0; round < 3; round++) {
        for (let cuts = 0; cuts < 3; cuts++) {
          for (const name of [SMS, attachment(random(6)), attachment(random(6))]) w.set(name);
          w.phone.change({ modify: 0.2, add: 1, remove: 1 });
          const step = ["upload-files", "upload-files", "upload-manifest", "move-files"][random(4)];
          const within =
            step === "upload-files" ? { midFile: true, skip: random(4), undelivered: random(4) } : {};
          await cut(w, random(4) === 0 ? w.pull : w.only, { step, ...within });
        }
        await w.only();
        w.expectCopyCurrent();
      }
      await w.pull();
      w.expectCurrent();
    },
  );

  it.each([
    ["open", "snapshots/ID/checksums.txt"],
    ["rename", "publishing.json.tmp"],
    ["rename", "staging/next"],
    ["rm", "publishing.json"],
  ])("goes on incrementally after a kill at the %s of %s", async (call, path) => {
    const w = await world();
    await w.only();
    w.set(SMS);
    w.phone.change({ add: 2 });
    const env = {
      STORE: copyLayout(w.layout).state,
      KILL_AT: JSON.stringify({ step: `${call} /${path}`, nth: 1 }),
      NODE_OPTIONS: `--require ${JSON.stringify(resolve(import.meta.dirname, "../support/kill-at.cjs"))}`,
    };
    expect((await ibackup(["pull", "--only", "messages", "--dir", w.dir], { env })).signal).toBe("SIGKILL");
    expect(w.status().damage).toEqual([]);
    expect(await w.only()).toMatchObject({ full: false, receivedFiles: 0, damage: [] });
    w.expectCopyCurrent();
  });

  it.skipIf(lacksTmpfs())("fits a phone of 2 GiB on a disk of 100 MiB", async () => {
    const bulk = { count: 128, size: 16 * 1024 ** 2 };
    const { dir, pull } = await phoneAndStore({ personal: true, bulk }, mountTmpfs("100m").path);
    await expect(pull()).rejects.toEqual(failure("DISK_FULL"));
    const result = await pull({ only: "messages", index: true });
    expect(result.receivedBytes).toBeGreaterThan(2 * 1024 ** 3);
    expect(result.damage).toEqual([]);
    const { stdout } = await ibackup(["messages", "stats", "--json", "--dir", dir]);
    expect(JSON.parse(stdout).messages).toBeGreaterThan(0);
    expect(await pull({ only: "messages" })).toMatchObject({ full: false, receivedFiles: 0 });
  });

  it.skipIf(lacksExfat())("is incremental on a disk without hard links", async () => {
    const w = await world({}, mountExfat());
    await w.only();
    w.set(SMS);
    w.phone.removeFile(...attachment(1));
    w.phone.change({ add: 2, remove: 2 });
    expect(await w.only()).toMatchObject({ full: false, receivedFiles: 3, damage: [] });
    expect(await w.only()).toMatchObject({ full: false, receivedFiles: 0, damage: [] });
    w.expectCopyCurrent();
  });

  it.skipIf(lacksTool("idevicebackup2"))("keeps nothing that idevicebackup2 would restore", async () => {
    const w = await world();
    await w.only();
    const moved = join(scratch(), w.phone.udid);
    cpSync(w.copy, moved, { recursive: true });
    await w.pull();
    for (const lends of [false, true]) {
      if (lends) cpSync(join(w.folder, "Info.plist"), join(moved, "Info.plist"));
      const { stdout, stderr } = await w.tool("idevicebackup2", ["restore", "--system", join(moved, "..")]);
      expect(stdout + stderr).toMatch(lends ? /successful backup/ : /No Info.plist found/);
    }
    expect(w.phone.jobs.map(({ request }) => request?.MessageName)).not.toContain("Restore");
  });

  it("is what the agent does for a phone whose config says so, and mends", async () => {
    const w = await world();
    const config = { store: w.dir, phones: { [w.phone.udid]: { only: "messages", verifyEveryMs: HOUR } } };
    const first = startAgent(config);
    await first.until("finished");
    expect(first.of("finished")[0]).toMatchObject({
      path: w.copy,
      message: expect.stringMatching(/not a backup/),
    });
    await first.close();
    const second = startAgent(config);
    await second.logs(/had its messages copied/);
    await second.logs(/Checked/);
    expect(second.events()).toEqual([]);
    writeFileSync(join(w.copy, stored(SMS)), Buffer.alloc(5000));
    second.pass(2 * HOUR);
    await second.until("finished");
    expect(second.of("failed")[0].message).toMatch(/messages-only copy is damaged/);
    w.expectCopyCurrent();
    expect(existsSync(w.folder)).toBe(false);
  });
});
