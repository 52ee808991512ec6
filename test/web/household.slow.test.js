import { once } from "node:events";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync } from "node:fs";
import { get } from "node:http";
import { basename, join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { fileIdOf, payloadPaths } from "../../src/backup/entry.js";
import { createTemporaryFolder } from "../../src/core/temporary.js";
import { Activities } from "../../src/jobs/agent/activities.js";
import { Agent } from "../../src/jobs/agent/agent.js";
import { createGrant, revokeGrant } from "../../src/jobs/household/grants.js";
import { writeAgentNotes } from "../../src/store/agent-notes.js";
import { writeNote } from "../../src/store/health/notes.js";
import { recordFailure } from "../../src/store/last-attempt.js";
import { phoneLayout } from "../../src/store/layout.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { eventually, servePage, visit } from "./support.js";

const APP = "AppDomain-com.example.drawer";
const OTHER = "00008110-000A1B2C3D4E5F60";

async function backedUp(options = {}, bytes = 100) {
  const world = await phoneAndStore({ bulk: undefined, ...options });
  world.phone.setFile(APP, "film", Buffer.alloc(bytes, 1));
  return { ...world, ...(await world.pull()), base: `/phones/${world.phone.udid}` };
}

const procFile = (pid, name) => {
  try {
    return readFileSync(`/proc/${pid}/${name}`, "utf8");
  } catch {
    return "";
  }
};

/** This process's children that run that module. */
const children = (module) =>
  readdirSync("/proc")
    .filter((pid) => procFile(pid, "status").includes(`PPid:\t${process.pid}\n`))
    .filter((pid) => procFile(pid, "cmdline").includes(module))
    .map(Number);

describe("a card", () => {
  it("says Damaged after Verify, also if the store has no place to note that", async () => {
    const { folder, udid, base } = await backedUp();
    const dir = scratch();
    cpSync(folder, join(dir, udid), { recursive: true });
    rmSync(payloadPaths(join(dir, udid), APP, "film")[0]);
    const visitor = await visit((await servePage(dir)).url);
    expect(await visitor.text("/")).not.toContain("Damaged");
    await visitor.post(`${base}/verify`);
    await eventually(() => visitor.text(`${base}/history`)).toMatch(/Found damaged on /);
    expect(await visitor.text("/")).toMatch(/Damaged .* Verify found damage in snapshot/);
    expect((await visitor.get("/metrics")).text).toMatch(/^ibackup_damaged\{.*\} 1$/m);
  });

  it("is not contradicted by a Verify that cannot see the damage without the password", async () => {
    const { dir, layout, snapshotId, base } = await backedUp({ password: "secret" });
    const faults = [{ path: null, message: "A file cannot be decrypted.", evidence: "password" }];
    writeNote(layout, snapshotId, { faults, more: 0 });
    const visitor = await visit((await servePage(dir)).url);
    await visitor.post(`${base}/verify`);
    await eventually(() => visitor.text(`${base}/history`)).toMatch(/Found damaged .* does not clear/);
    expect(await visitor.text(`${base}/history`)).not.toContain("No damage");
  });

  it("shows a failure that follows a cancelled try, and keeps one of a pull that was killed", async () => {
    const { dir, layout, phone, base } = await backedUp();
    recordFailure(layout, { code: "CANCELLED", message: "Cancelled." }, new Date());
    const visitor = await visit((await servePage(dir)).url);
    expect(await visitor.text("/")).toContain("Backed up");
    phone.unplug("usb");
    await visitor.post(`${base}/backup`);
    await eventually(() => visitor.text("/")).toMatch(/Last try failed .* not connected/);

    phone.plug("usb");
    phone.settings.passcode = "wait";
    const others = children("job-process");
    await visitor.post(`${base}/backup`);
    await eventually(() => visitor.text("/")).toContain("Enter the passcode");
    const pulling = children("job-process").find((pid) => !others.includes(pid));
    process.kill(pulling, "SIGKILL");
    await eventually(async () => (await visitor.get("/api/status")).json()[0].lastError.code).toBe(
      "INTERNAL",
    );
  });

  it("tells a link for one phone neither what a hook printed nor which other phone cannot be read", async () => {
    const { dir, layout, udid, base } = await backedUp();
    const hookFailures = [
      { target: "hook", event: "finished", date: new Date(), message: `rsync: ${OTHER}` },
    ];
    writeAgentNotes(layout, { hookFailures, noFullBeforeMs: 0 });
    const page = await servePage(dir);
    const owner = await visit(page.url);
    const guest = await visit(`${page.origin}/?token=${createGrant(dir, udid, null).token}`);
    const compare = async (paths, words) => {
      for (const path of paths) {
        expect(await owner.text(path), path).toContain(OTHER);
        expect(await guest.text(path), path).not.toContain(OTHER);
        expect(await guest.text(path), path).toMatch(words);
      }
    };
    await compare(["/", "/api/status"], /The hook for .*finished.* failed/);
    const other = phoneLayout(dir, OTHER);
    mkdirSync(other.state);
    for (const loop of [other.snapshots, other.newest]) symlinkSync(loop, loop);
    await compare(["/", "/api/status", "/metrics", `${base}/history`], /cannot be read/);
  });
});

describe("the keys", () => {
  async function unlocked(pageOptions, bytes) {
    const world = await backedUp({ password: "secret" }, bytes);
    const page = await servePage(world.dir, pageOptions);
    const grant = createGrant(world.dir, null, null);
    const visitor = await visit(`${page.origin}/?token=${grant.token}`);
    expect((await visitor.post(`${world.base}/unlock`, { password: "secret" })).status).toBe(303);
    expect(children("reader-process")).toHaveLength(1);
    return { ...world, page, grant, visitor };
  }

  it("end with the link", async () => {
    revokeGrant((await unlocked()).grant.id);
    await eventually(() => children("reader-process")).toEqual([]);
  });

  it("end when they are idle, though a paused download is open", async () => {
    const { page, base, snapshotId, visitor } = await unlocked({ idleMs: 2000 }, 24 * 1024 ** 2);
    const url = `${page.origin}${base}/snapshots/${snapshotId}/files/${fileIdOf(APP, "film")}/original`;
    const request = get(url, { agent: false, headers: { cookie: visitor.cookie() } });
    onTestFinished(() => void request.destroy());
    expect((await once(request, "response"))[0].statusCode).toBe(200);
    await eventually(() => children("reader-process")).toEqual([]);
  });

  it("end with the page, and their working copies too, if their process is stuck", async () => {
    const { page } = await unlocked();
    const [pid] = children("reader-process");
    const own = createTemporaryFolder();
    own.remove();
    const [, parent = join(own.path, "..")] = /(?:^|\0)TMPDIR=([^\0]*)/.exec(procFile(pid, "environ")) ?? [];
    const copies = join(parent, basename(own.path).replace(`-${process.pid}-`, `-${pid}-`));
    mkdirSync(copies);
    process.kill(pid, "SIGSTOP");
    await page.close();
    expect([existsSync(`/proc/${pid}`), existsSync(copies)]).toEqual([false, false]);
  });
});

describe("a backup on request", () => {
  it("is not cancelled once it is being saved, except by the end of the process", async () => {
    const activities = new Activities();
    let job;
    const ended = activities.run(OTHER, "backup", (given) => {
      job = given;
      return once(given.signal, "abort").then(() => ({ ok: true, lines: [] }));
    });
    job.onEvent({ event: "state", state: "publishing" });
    activities.cancel(OTHER, "backup");
    expect(job.signal.aborted).toBe(false);
    await activities.cancelAll();
    expect(await ended).toMatchObject({ ok: true });
  });

  it("raises no alarm when no phone is plugged in, and so usbmuxd is not running", async () => {
    const [stop, events] = [new AbortController(), []];
    const agent = new Agent({
      store: scratch(),
      config: { general: {}, allPhones: {}, phones: new Map() },
      usbmuxd: `UNIX:${join(scratch(), "none")}`,
      signal: stop.signal,
      onEvent: ({ event }) => events.push(event),
    });
    const running = agent.run();
    await expect(agent.backUpNow(OTHER, {}, { signal: stop.signal, onEvent() {} })).rejects.toEqual(
      failure("USBMUXD_UNAVAILABLE"),
    );
    stop.abort();
    await running;
    expect(events).not.toContain("failed");
  });
});

describe("serve", () => {
  it("ends when it cannot start", async () => {
    const env = { USBMUXD_SOCKET_ADDRESS: "no such:thing:" };
    expect(await ibackup(["serve", "--port", "0", "--dir", scratch()], { env })).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("not an address"),
    });
  });

  it("is given a link by a printed service only if that is asked for", async () => {
    const unit = async (flag) => (await ibackup(["agent", "--print-launchd", ...flag])).stdout;
    expect(await unit(["--serve", "--link"])).toContain(">--link<");
    expect(await unit(["--no-serve"])).not.toMatch(/--(no-)?link/);
  });
});
