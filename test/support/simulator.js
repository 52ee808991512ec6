import { hash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { onTestFinished } from "vitest";
import { startSimulator } from "../../mocks/index.js";
import { run, start } from "./run.js";

/**
 * A simulator for the running test, closed when the test ends. Each argument holds the options of one
 * phone; a phone is paired unless it says `paired: false`. Until the test ends USBMUXD_SOCKET_ADDRESS
 * points at it, for the library and for every program that the test starts.
 */
export async function simulate(...phones) {
  return simulateWith({
    phones: (phones.length > 0 ? phones : [{}]).map((phone) => ({ paired: true, ...phone })),
  });
}

/** As `simulate`, with the options of `startSimulator` as they are. A concurrent test passes its context. */
export async function simulateWith(options, context = { onTestFinished }) {
  const sim = await startSimulator(options);
  const before = process.env.USBMUXD_SOCKET_ADDRESS;
  process.env.USBMUXD_SOCKET_ADDRESS = sim.address;
  context.onTestFinished(() => {
    process.env.USBMUXD_SOCKET_ADDRESS = before;
    return sim.close();
  });
  const env = { USBMUXD_SOCKET_ADDRESS: sim.address };
  return {
    sim,
    phone: sim.phones[0],
    env,
    /** Runs a program such as idevicebackup2 against this simulator. */
    tool: (program, args = [], more = {}) => run(program, args, { ...more, env: { ...env, ...more.env } }),
    /** Starts one that keeps running, and stops it when the test ends. */
    startTool: (program, args = []) => {
      const started = start(program, args, { env });
      context.onTestFinished(() => {
        started.child.kill("SIGKILL");
        return started.finished;
      });
      return started;
    },
  };
}

/** The SHA-256 of every file in a backup folder but Info.plist, to compare with `phone.expectedBackup()`. */
export function hashBackup(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => !entry.isDirectory())
    .map((entry) => relative(folder, join(entry.parentPath, entry.name)).replaceAll("\\", "/"))
    .filter((path) => path !== "Info.plist");
  return new Map(files.map((path) => [path, hash("sha256", readFileSync(join(folder, path)))]));
}
