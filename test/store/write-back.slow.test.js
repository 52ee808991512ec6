import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { WriteBack } from "../../src/store/disk/flush.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { lacksExt4, mountFailingExt4 } from "../support/volumes.js";

/** Pulls 70 MiB with a `sync` that ends with `status` the first time. Gives its calls, and the files flushed singly. */
async function pullWithSync(status) {
  const { dir, expectCurrent } = await phoneAndStore({ bulk: { count: 7, size: 10 * 2 ** 20 } });
  const tools = scratch();
  const [calls, steps] = [join(tools, "calls"), join(tools, "steps")];
  const script = `[ -e "${calls}" ] && status=0 || status=${status}
    [ -e "$2/next" ] && echo publishing >> "${calls}" || echo receiving >> "${calls}"; exit $status`;
  writeFileSync(join(tools, "sync"), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  const killer = JSON.stringify(join(import.meta.dirname, "../support/kill-at.cjs"));
  const PATH = tools + delimiter + process.env.PATH;
  const env = { PATH, STORE: dir, STEP_LOG: steps, NODE_OPTIONS: `--require ${killer}` };
  expect((await ibackup(["pull", "--dir", dir], { env })).code).toBe(0);
  expectCurrent();
  expect((await ibackup(["verify", "--dir", dir])).code).toBe(0);
  return [readFileSync(calls, "utf8"), /^fsync .*staging\/next\/N$/m.test(readFileSync(steps, "utf8"))];
}

describe.skipIf(process.platform !== "linux")("the disk is flushed while files arrive", () => {
  it("and again before publishing", async () => {
    expect(await pullWithSync(0)).toEqual(["receiving\npublishing\n", false]);
  });

  it("and file by file if that fails, since a disk tells of a lost write only once", async () => {
    expect(await pullWithSync(1)).toEqual(["receiving\n", true]);
  });

  it("and what has been lost without a trace in the cache is not published", async () => {
    const { dir, folder, pull, expectCurrent } = await phoneAndStore();
    const tools = scratch();
    const script = 'for file in "$2"/next/??/*; do echo lost > "$file"; exit 1; done';
    writeFileSync(join(tools, "sync"), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
    const env = { PATH: tools + delimiter + process.env.PATH };
    const { code, stderr } = await ibackup(["pull", "--dir", dir], { env });
    expect([code === 0, stderr, existsSync(folder)]).toEqual([
      false,
      expect.stringContaining("failed to write"),
      false,
    ]);
    await pull();
    expectCurrent();
  });
});

it.skipIf(lacksExt4())(
  "a lost write is noticed although another pull's flush was told of it first",
  async () => {
    const { path, mend } = mountFailingExt4();
    const flushAsAnother = () => spawnSync("sync", ["-f", path]).status;
    const writeBack = new WriteBack(path);
    onTestFinished(() => writeBack.close());
    writeFileSync(join(path, "file"), "first");
    writeBack.wrote(5);
    expect(await writeBack.finish([])).toBe(true);
    writeFileSync(join(path, "file"), Buffer.alloc(8 * 2 ** 20, 1));
    expect(flushAsAnother()).toBe(1);
    mend();
    // What failed is tried once more, and the disk then says that all is well.
    flushAsAnother();
    expect(flushAsAnother()).toBe(0);
    expect(await writeBack.finish([])).toBe(false);
  },
);
