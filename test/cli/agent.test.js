import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { lastingLaunch } from "../../src/jobs/agent/lasting-paths.js";
import { parsePlist } from "../../src/plist/parse.js";
import { webServer } from "../support/agent.js";
import { lacksTool } from "../support/needs.js";
import { phoneAndStore } from "../support/pulling.js";
import { IBACKUP, ibackup, run, startIbackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const HOOK = `echo "$IBACKUP_MESSAGE" 100% 'done'`;

function agent(args, env) {
  const running = startIbackup(["agent", ...args], { env });
  onTestFinished(() => void running.child.kill("SIGKILL"));
  return running;
}

describe("ibackup agent", () => {
  it("stops cleanly on SIGTERM, in mid-backup and with a hook running", async () => {
    const { dir, phone } = await phoneAndStore({ passcode: "wait" });
    const running = agent(["--dir", dir, "--hook", "sleep 600"]);
    await running.waitFor(/waiting +Enter the passcode/);
    running.child.kill("SIGTERM");
    const { code, stdout } = await running.finished;
    expect([code, stdout]).toEqual([0, expect.not.stringMatching(/Z {2}failed/)]);
    await expect.poll(() => phone.notifications.posted.at(-1)).toMatch(/syncDidFinish/);
  });

  it.each([
    ["a wrong key", 'intervall = "6h"'],
    ["bad syntax", 'interval = "6h'],
  ])("tells of %s in its config file through what can be read of it, once, and exits", async (_, typo) => {
    const { posts, base } = await webServer();
    const [file, log] = ["config.toml", "log"].map((name) => join(scratch(), name));
    const hook = `hook = 'echo "$IBACKUP_EVENT $IBACKUP_CODE" >> ${log}'`;
    writeFileSync(
      file,
      [typo, hook, `webhook = "${base}/topic" # ntfy`, `healthcheck = '${base}/ping'`].join("\r\n"),
    );
    for (let i = 0; i < 2; i++) expect((await ibackup(["agent", "--config", file])).code).toBe(6);
    expect(readFileSync(log, "utf8")).toBe("failed INVALID_CONFIG\n");
    expect(posts.map(({ url }) => url).sort()).toEqual(["/ping/fail", "/topic"]);
    expect(posts[0].body.message).toMatch(/cannot start.*line 1/);
  });

  it.skipIf(lacksTool("systemd-analyze"))("prints a unit that systemd accepts", async () => {
    const { stdout } = await ibackup([
      "agent",
      "--print-systemd",
      "--dir",
      "/srv/my phones",
      "--hook",
      HOOK,
      "--discover",
    ]);
    expect(stdout).toContain(
      String.raw`agent "--dir=/srv/my phones" "--hook=echo \"$$IBACKUP_MESSAGE\" 100%% 'done'" --discover`,
    );
    const unit = join(scratch(), "ibackup.service");
    writeFileSync(unit, stdout);
    expect(await run("systemd-analyze", ["verify", unit])).toMatchObject({ code: 0, stdout: "", stderr: "" });
  });

  it("prints a launchd plist that runs the same agent", async () => {
    const { stdoutBytes } = await ibackup(["agent", "--print-launchd", "--dir", "/srv/a&b", "--hook", HOOK]);
    expect(parsePlist(stdoutBytes)).toMatchObject({
      KeepAlive: true,
      ProgramArguments: [
        ...lastingLaunch(process.execPath, IBACKUP).command,
        "agent",
        "--dir=/srv/a&b",
        `--hook=${HOOK}`,
      ],
    });
  });

  it.skipIf(lacksTool("python3"))(
    "prints a task that another parser reads, quoted as Windows splits it",
    async () => {
      const flags = ['--hook=notify "é&b\\" c:\\x y\\', "--log=/logs/my log"];
      const { stdout } = await ibackup(["agent", "--print-task-scheduler", ...flags]);
      const check = `import sys, subprocess, xml.etree.ElementTree as xml
text = xml.fromstring(sys.stdin.read().encode("ascii")).find(".//{*}Arguments").text
assert text.endswith(subprocess.list2cmdline(sys.argv[1:])), text`;
      expect(await run("python3", ["-c", check, "agent", ...flags], { input: stdout })).toMatchObject({
        code: 0,
        stderr: "",
      });
    },
  );

  it("says at its start which phones it knows and when each is due, in its log file", async () => {
    const { dir, phone, pull } = await phoneAndStore();
    await pull({ now: () => new Date(Date.now() - 3_600_000) });
    const [config, log] = ["config.toml", "log"].map((name) => join(scratch(), name));
    writeFileSync(config, "[phones.00008110-000A1B2C3D4E5F60]");
    agent(["--dir", dir, "--config", config, "--log", log]);
    const read = () => readFileSync(log, { encoding: "utf8", flag: "a+" });
    await expect
      .poll(read, { timeout: 60_000 })
      .toMatch(new RegExp(`${phone.udid}\\) was backed up 1 h ago, and is due in 10 h 59`));
    await expect.poll(read).toContain("5F60 has not been backed up yet, and is due now");
  });

  it.skipIf(lacksTool("restic"))("makes the documented off-site copy, which comes back whole", async () => {
    const { dir, phone, pull } = await phoneAndStore();
    await pull({ now: () => new Date(0) });
    phone.change();
    const page = readFileSync(new URL("../../docs/agent.md", import.meta.url), "utf8");
    const [home, back] = [scratch(), scratch()];
    writeFileSync(
      join(home, "offsite.sh"),
      page.match(/```sh\n(#!\/bin\/sh\n.*?)```/s)[1].replaceAll("/etc/ibackup", home),
      { mode: 0o700 },
    );
    writeFileSync(join(home, "restic-password"), "secret");
    writeFileSync(join(home, "restic-repository"), join(home, "repository"));
    const restic = (...args) =>
      run("restic", ["-r", join(home, "repository"), "-p", join(home, "restic-password"), ...args]);
    expect((await restic("init")).code).toBe(0);

    const done = join(home, "done");
    writeFileSync(done, "");
    agent(["--dir", dir, "--hook", `${home}/offsite.sh; echo "$IBACKUP_EVENT $?" >> ${done}`]);
    await expect.poll(() => readFileSync(done, "utf8"), { timeout: 100_000 }).toMatch(/finished \d/);
    expect(readFileSync(done, "utf8")).toMatch(/finished 0/);
    expect((await restic("restore", "latest", "--target", back)).code).toBe(0);
    const reports = JSON.parse(
      (await ibackup(["verify", "--all", "--dir", join(back, dir), "--json"])).stdout,
    );
    expect(reports.map(({ ok, checks }) => [ok, checks.at(-1).skipped])).toEqual([
      [true, null],
      [true, null],
    ]);
  });
});

describe("a service file", () => {
  it.each([
    ["Homebrew", "Cellar/node@22/22.1.0_1/bin/node", ["opt/node@22/bin/node"]],
    ["snap", "snap/node/9876/bin/node", ["snap/node/current/bin/node"]],
    ["fnm", "fnm/node-versions/v22.1.0/installation/bin/node", ["fnm/aliases/default/bin/node"]],
    ["Volta", ".volta/tools/image/node/22.1.0/bin/node", [".volta/bin/node"]],
    ["nvm", ".nvm/versions/node/v22.1.0/bin/node", [".nvm/nvm-exec", ".nvm/alias/default"]],
  ])(
    "starts Node.js by the path that %s keeps over an upgrade, if that is there",
    (_, versioned, lasting) => {
      const root = scratch();
      const launch = () => lastingLaunch(join(root, versioned), "/opt/ibackup.js");
      expect(launch().command[0]).toBe(join(root, versioned));
      for (const path of lasting) {
        mkdirSync(dirname(join(root, path)), { recursive: true });
        symlinkSync(process.execPath, join(root, path));
      }
      expect([launch().command[0], launch().command.at(-1), launch().pinned]).toEqual([
        join(root, lasting[0]),
        "/opt/ibackup.js",
        undefined,
      ]);
    },
  );
});

describe("ibackup status", () => {
  it("shows the last good backup and the last error, and exits with 5 once a phone is overdue", async () => {
    const { dir, phone, pull } = await phoneAndStore();
    const status = async (...flags) => {
      const { code, stdout } = await ibackup(["status", "--dir", dir, "--json", ...flags]);
      return [code, ...JSON.parse(stdout)];
    };
    expect(await status()).toEqual([5]);
    const yesterday = new Date(Date.now() - 86_400_000);
    const { size } = await pull({ now: () => yesterday });
    phone.settings.passcode = "refuse";
    await expect(pull()).rejects.toThrow();
    const known = { udid: phone.udid, lastBackupAt: yesterday.toISOString(), size, snapshots: 1 };
    expect(await status()).toMatchObject([
      0,
      { ...known, overdue: false, lastError: { code: "DEVICE_LOCKED" } },
    ]);
    expect(await status("--overdue-after", "23h")).toMatchObject([5, { overdue: true }]);
    expect((await ibackup(["status", "--dir", dir])).stdout).toMatch(
      /last try failed.*passcode was not entered/s,
    );
    phone.settings.passcode = "enter";
    await pull();
    expect(await status()).toMatchObject([0, { lastError: null, snapshots: 2 }]);
  });
});
