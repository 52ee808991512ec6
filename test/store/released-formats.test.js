// What a release has stored must open in every later one. Never regenerate a fixture: add one for each new format.
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { lacksTool } from "../support/needs.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup, run } from "../support/run.js";
import { scratch } from "../support/scratch.js";

describe.skipIf(lacksTool("tar"))("a store and an index of format 1", () => {
  it("keep their snapshots, pin, checksums and history, and take a new backup", async () => {
    const folder = scratch();
    await run("tar", ["-xzf", join(import.meta.dirname, "../fixtures/store-format-1.tar.gz"), "-C", folder]);
    const world = await phoneAndStore({ personal: true }, join(folder, "store"));
    const json = async (...args) =>
      JSON.parse((await ibackup([...args, "--dir", world.dir, "--json"])).stdout);
    const history = () => json("messages", "search", world.phone.udid, "flowerpot", "--history");

    expect(await json("snapshots")).toMatchObject([
      { id: "20260302-180500", origin: "pull", pinned: false },
      { id: "20260301-180500", origin: "pull", pinned: true },
    ]);
    expect((await json("verify", "--all")).map(({ ok, checks }) => [ok, checks.at(-1).files])).toEqual([
      [true, 6],
      [true, 6],
    ]);
    expect(await history()).toMatchObject([
      { flags: ["gone"], text: expect.stringContaining("blue flowerpot") },
    ]);

    world.phone.change();
    await world.pull({ full: true, index: true });
    expect([world.snapshots().length, world.said("warning")]).toEqual([3, []]);
    expect(await history()).toHaveLength(1);
  });
});
