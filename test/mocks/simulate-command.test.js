import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { parsePlist } from "../../src/plist/parse.js";
import { ibackup, startIbackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { BackupHost } from "./backup-host.js";
import { askMux } from "./host.js";

async function startSimulate(args, env) {
  const command = startIbackup(["simulate", ...args], { env });
  onTestFinished(() => command.child.kill());
  await command.waitFor(/.\n.*Ctrl-C/s);
  return command;
}

test("simulate prints its address, says that it is simulated, and cleans up on Ctrl-C", async () => {
  const command = await startSimulate([]);
  const [, path] = await command.waitFor(/^UNIX:(.*)\n/);
  expect(existsSync(path)).toBe(true);
  command.child.kill("SIGINT");
  expect(await command.finished).toMatchObject({
    code: 0,
    stdout: `UNIX:${path}\n`,
    stderr: expect.stringContaining("This phone is simulated"),
  });
  expect(existsSync(path)).toBe(false);
});

test("its phones encrypt on request, and change between backups", async () => {
  const path = join(scratch(), "s");
  const flags = ["--json", "--socket", path, "--phones", "2", "--paired", "--encrypted", "--files", "40"];
  const command = await startSimulate(flags, { BACKUP_PASSWORD: "secret" });
  const { address, phones } = JSON.parse((await command.waitFor(/^\{.*\n/))[0]);
  expect([address, phones.length]).toEqual([`UNIX:${path}`, 2]);
  const sim = { endpoint: { path } };
  const { PairRecordData } = await askMux(sim, {
    MessageType: "ReadPairRecord",
    PairRecordID: phones[1].udid,
  });
  const host = new BackupHost(
    { ...sim, pairRecords: new Map([[phones[1].udid, PairRecordData]]) },
    phones[1],
  );
  await host.backup();
  const first = host.hashes();
  expect(await host.backup()).toBe(0);
  expect(first.size).toBeGreaterThan(40);
  expect(host.hashes().get("Manifest.db")).not.toBe(first.get("Manifest.db"));
  expect(parsePlist(host.read("Manifest.plist")).IsEncrypted).toBe(true);
});

test("a file in the socket's place is reported and left alone", async () => {
  const path = join(scratch(), "s");
  writeFileSync(path, "mine");
  expect((await ibackup(["simulate", "--socket", path])).stderr).toContain("[PORT_IN_USE]");
  expect(readFileSync(path, "utf8")).toBe("mine");
});

test.each([
  [["--phones", "0"], "--phones is 0"],
  [["--files", "many"], "not a whole number"],
  [["--ios", "seventeen"], "not a version"],
  [["--encrypted"], "[PASSWORD_REQUIRED]"],
  [["--socket", "s".repeat(120)], "too long"],
])("simulate %j is refused", async (args, words) => {
  const { code, stderr } = await ibackup(["simulate", ...args], { cwd: scratch() });
  expect(code).not.toBe(0);
  expect(stderr).toContain(words);
});
