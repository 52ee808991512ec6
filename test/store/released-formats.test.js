// What a release has stored must open in every later one. Never regenerate a fixture: add one for each new format.
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { openDatabase } from "../../src/core/sqlite.js";
import { updateIndex } from "../../src/jobs/message-index/update.js";
import { openMessages } from "../../src/messages/open/messages.js";
import { phonesIn } from "../../src/store/snapshots.js";
import { lacksTool } from "../support/needs.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup, run } from "../support/run.js";
import { scratch } from "../support/scratch.js";

async function unpacked() {
  const folder = scratch();
  await run("tar", ["-xzf", join(import.meta.dirname, "../fixtures/store-format-1.tar.gz"), "-C", folder]);
  return join(folder, "store");
}

describe.skipIf(lacksTool("tar"))("a store and an index of format 1", () => {
  it("keep their snapshots, pin, checksums and history, and take a new backup", async () => {
    const world = await phoneAndStore({ personal: true }, await unpacked());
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

  it("keep every message through a migration of the index, also one that is killed", async () => {
    const dir = await unpacked();
    const [layout] = phonesIn(dir);
    const history = async () => {
      const messages = await openMessages("latest", { dir, history: true });
      return messages.tree().finally(() => messages.close());
    };
    const format = () => {
      const index = openDatabase(layout.messageIndex);
      return [index.pragma("user_version", { simple: true }), index.close()][0];
    };
    const bytes = readFileSync(layout.messageIndex);
    const before = await history();
    expect(before.chats.flatMap(({ messages }) => messages).filter(({ goneAt }) => goneAt)).toHaveLength(1);
    expect(readFileSync(layout.messageIndex).equals(bytes)).toBe(true);

    // With so small a cache, new pages are in the file before the commit.
    const script = `
      const { writeIndex } = await import("#built/src/messages/index/write-index.js");
      await writeIndex(JSON.parse(process.argv[1]), async (index) => {
        index.exec("PRAGMA cache_size = 1; INSERT INTO state VALUES ('x', randomblob(900000))");
        process.kill(process.pid, "SIGKILL");
      });`;
    const killed = await run(process.execPath, ["--input-type=module", "-e", script, JSON.stringify(layout)]);
    expect(killed).toMatchObject({ signal: "SIGKILL", stderr: "" });
    expect(readFileSync(layout.messageIndex).equals(bytes)).toBe(false);
    expect([await history(), format()]).toEqual([before, 1]);

    await updateIndex(layout, {});
    rmSync(layout.snapshots, { recursive: true });
    expect([await history(), format()]).toEqual([before, 2]);
  });
});
