import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { lacksTool } from "../support/needs.js";
import { scratch } from "../support/scratch.js";
import { hashBackup, simulate } from "../support/simulator.js";

describe.skipIf(lacksTool("idevicebackup2"))("idevicebackup2", () => {
  test("pairs, takes a first backup and then an incremental one", async () => {
    const { sim, phone, tool } = await simulate({ paired: false });
    const dir = scratch();
    const r = await tool("idevicebackup2", ["backup", dir]);
    expect(r.stdout).toContain("Backup Successful");
    expect(hashBackup(join(dir, phone.udid))).toEqual(phone.expectedBackup());
    phone.change();
    expect((await tool("idevicebackup2", ["backup", dir])).stdout).toContain("Backup Successful");
    expect(hashBackup(join(dir, phone.udid))).toEqual(phone.expectedBackup());
    expect(phone.jobs.map(({ full }) => full)).toEqual([true, false]);
    expect(sim.violations).toEqual([]);
  });
});
