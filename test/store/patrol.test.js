import { cpSync, existsSync, readdirSync, renameSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { Unlocker } from "../../src/backup/keys/unlocker.js";
import { verifyAll } from "../../src/cli/shared/verify-all.js";
import { openDatabase } from "../../src/core/sqlite.js";
import { patrol } from "../../src/jobs/verify-store.js";
import { scrub } from "../../src/store/health/scrub.js";
import { recordFolder } from "../../src/store/records.js";
import { decay } from "../support/damage.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { lacksTmpfs, mountTmpfs } from "../support/volumes.js";

const DAY = 86_400_000;

async function pulled({ index = false } = {}) {
  const world = await phoneAndStore({ personal: index }, join(scratch(), "store"));
  const { snapshotId } = await world.pull({ index });
  const share = readdirSync(world.folder)
    .filter((name) => name.length === 2 && name < "c0" && readdirSync(join(world.folder, name)).length > 0)
    .at(-1);
  const payload = join(world.folder, share, readdirSync(join(world.folder, share))[0]);
  return { ...world, snapshotId, payload };
}

/** As an earlier release writes it, which leaves no checksum to hold it against. */
const unseal = ({ messageIndex }) =>
  openDatabase(messageIndex).exec("INSERT INTO state VALUES ('x', zeroblob(9000))").close();

describe("the periodic check", () => {
  it("comes back to a file in time, though many backups in one day had it read early", async () => {
    const { layout, payload, snapshots } = await pulled();
    const start = Date.now();
    for (let backup = 0; backup < 180; backup++) scrub(layout, 30 * DAY, start);
    decay(payload);
    for (let day = 1; day <= 30; day++) scrub(layout, 30 * DAY, start + day * DAY);
    expect(snapshots()[0].damage).not.toBeNull();
  });

  it.skipIf(lacksTmpfs())("names damage of which it can keep no note", async () => {
    const { layout, payload, snapshotId } = await pulled();
    const [folder, copy] = [recordFolder(layout, snapshotId), scratch()];
    cpSync(folder, copy, { recursive: true });
    const disk = mountTmpfs("1m", folder);
    cpSync(copy, folder, { recursive: true });
    disk.remount("ro");
    decay(payload);
    await expect(patrol(layout, DAY, 0)).rejects.toEqual(failure("BACKUP_DAMAGED", /is damaged.*no note/));
  });

  it("says that it could not check the message index, and tries until it can", async () => {
    const { layout, pull } = await pulled({ index: true });
    unseal(layout);
    const unchecked = expect.stringContaining("only for its structure");
    expect(await patrol(layout, DAY, 0)).toMatchObject({ unchecked });
    expect(await patrol(layout, 30 * DAY, 1)).toMatchObject({ unchecked });
    await pull({ index: true });
    decay(layout.messageIndex);
    expect((await patrol(layout, 30 * DAY, 2)).damage).toEqual([expect.stringContaining("message index")]);
  });
});

describe("verify --all", () => {
  it("says beside its verdict, and in JSON, that the message index was not checked", async () => {
    const { layout, dir } = await pulled({ index: true });
    unseal(layout);
    const verify = async (...flags) => (await ibackup(["verify", "--all", "--dir", dir, ...flags])).stdout;
    expect(await verify()).toMatch(/none with damage\. .*index.*not .*checked.*\n$/);
    expect(JSON.parse(await verify("--json"))).toMatchObject([
      { ok: true, warnings: [{ kind: "unchecked" }] },
    ]);
  });

  it("fails if the store leaves before its last snapshot", async () => {
    const { layout, dir, pull } = await pulled();
    await pull();
    const write = vi.spyOn(process.stdout, "write").mockImplementation((_, done) => {
      if (existsSync(dir)) renameSync(dir, `${dir}.away`);
      done?.();
      return true;
    });
    onTestFinished(() => write.mockRestore());
    await expect(verifyAll([layout], new Unlocker(undefined), false, false)).rejects.toEqual(
      failure("STORE_UNAVAILABLE", /went away/),
    );
  });
});

it.each([true, false])(
  "a pull with index: %s reports a damaged message index, and warns once",
  async (index) => {
    const { layout, pull, said } = await pulled({ index: true });
    truncateSync(layout.messageIndex);
    const named = [expect.stringMatching(/message index .* is empty/)];
    expect([(await pull({ index })).damage, said("warning")]).toEqual([named, named]);
  },
);
