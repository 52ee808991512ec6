import { existsSync, mkdirSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { createTemporaryFolder } from "../../src/core/temporary.js";
import { start } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const MODULE = new URL("../../dist/src/core/temporary.js", import.meta.url).href;
const CREATE = `(await import("${MODULE}")).createTemporaryFolder(); console.log("created");`;
const WAIT = "setInterval(() => {}, 1000);";

const program = (code, TMPDIR) =>
  start(process.execPath, ["--input-type=module", "-e", code], { env: { TMPDIR } });

async function signalled(code, signal, tmp = scratch()) {
  const { child, waitFor, finished } = program(code, tmp);
  await waitFor(/created/);
  child.kill(signal);
  return { ...(await finished), left: readdirSync(tmp) };
}

describe("a temporary folder", () => {
  it("is private, and leaves no listener when it is removed", () => {
    const listeners = process.listenerCount("SIGINT");
    const { path, remove } = createTemporaryFolder();
    expect(statSync(path).mode & 0o777).toBe(0o700);
    remove();
    remove();
    expect([existsSync(path), process.listenerCount("SIGINT")]).toEqual([false, listeners]);
  });

  it.each([
    ["ends", CREATE],
    ["calls process.exit", `${CREATE} process.exit(3);`],
    ["crashes", `${CREATE} throw new Error("crash");`],
    [
      "made it in a worker",
      `new (await import("node:worker_threads")).Worker(new URL(${JSON.stringify(`data:text/javascript,${CREATE}`)}), { execArgv: [] });`,
    ],
  ])("is gone when the program %s", async (_, code) => {
    const tmp = scratch();
    expect((await program(code, tmp).finished).stdout).toBe("created\n");
    expect(readdirSync(tmp)).toEqual([]);
  });

  it.each(["SIGINT", "SIGTERM", "SIGHUP"])(
    "is gone after %s, which still ends the program",
    async (signal) => {
      expect(await signalled(CREATE + WAIT, signal)).toMatchObject({ signal, left: [] });
    },
  );

  it("stays while a program handles the signal in its own way", async () => {
    const handler = `import { readdirSync } from "node:fs";
      process.once("SIGINT", () => setTimeout(() => process.exit(10 + readdirSync(process.env.TMPDIR).length), 20));`;
    expect(await signalled(handler + CREATE + WAIT, "SIGINT")).toMatchObject({ code: 11, left: [] });
  });

  it("of a killed process is swept by the next one, which spares a running process's and anyone else's", async () => {
    const tmp = scratch();
    mkdirSync(join(tmp, "ibackup-export"));
    const running = program(CREATE + WAIT, tmp);
    await running.waitFor(/created/);
    const spared = readdirSync(tmp);
    expect((await signalled(CREATE + WAIT, "SIGKILL", tmp)).left).toHaveLength(3);
    await program(CREATE, tmp).finished;
    const left = readdirSync(tmp);
    running.child.kill();
    await running.finished;
    expect(left).toEqual(spared);
  });
});
