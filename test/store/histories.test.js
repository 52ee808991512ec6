// Random lives of a phone and its store, with every kind of interruption.
import { existsSync, readdirSync, readFileSync, rmSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { seededNumbers } from "../../mocks/seeded.js";
import { lacksTool } from "../support/needs.js";
import { paced } from "../support/pace.js";
import { phoneAndStore } from "../support/pulling.js";
import { IBACKUP, start } from "../support/run.js";
import { expectNothingLingers } from "../support/spare.js";

const SEED = process.env.IBACKUP_TEST_SEED ?? 1;
const HISTORIES = Array.from({ length: paced({ quick: 1, slow: 4, full: 200 }) }, (_, number) => number);
const MAX_INTERRUPTIONS = 4;
/** Uploads are where a phone and a host can come to disagree, so they are cut most often. */
const PLACES = [
  ...Array(5).fill({ step: "upload-files", midFile: true, within: 12 }),
  ...Array(2).fill({ step: "upload-files", midFile: false, within: 1 }),
  { step: "list-staged", within: 514 },
  { step: "create-folders", within: 514 },
  { step: "status-uploading", within: 2 },
  { step: "upload-manifest", within: 4 },
  { step: "status-moving", within: 2 },
  { step: "move-files", within: 1 },
  { step: "move-manifest", within: 2 },
  { step: "remove-staging", within: 2 },
  { step: "check", within: 200 },
];
const KINDS = ["drop", "drop", "drop", "stall", "error", "cancel", "kill", "power cut", "write failure"];

class History {
  log = [];

  constructor(world, random) {
    Object.assign(this, world, { random });
    this.resumeFirst = this.chance(2);
  }

  chance = (oneIn) => this.random(oneIn) === 0;
  pick = (items) => items[this.random(items.length)];

  live() {
    const { phone } = this;
    const change = { modify: this.pick([0, 0.2, 0.6, 1]), add: this.random(4), remove: this.random(3) };
    phone.change(change);
    if (this.chance(8)) phone.settings.password = this.pick([undefined, "one", "two"]);
    if (this.chance(20)) phone.agent.working.clear();
    this.log.push({ ...change, password: phone.settings.password });
  }

  /** A pull that the fault happens to miss must publish the phone's bytes like any other. */
  async interrupt() {
    const { phone } = this;
    const { within, ...place } = this.pick(PLACES);
    const skip = this.random(phone.settings.createsEveryFolder ? within : Math.min(within, 20));
    const fault = { ...place, skip, undelivered: this.pick([0, 1, 5, 128]) };
    const kind = this.pick(KINDS);
    const full = this.chance(10);
    const trouble = this.pick([...Array(5), "io-error", "change"]);
    this.log.push({ kind, ...fault, full, trouble });
    if (trouble) {
      const action = trouble === "change" ? () => phone.change({ modify: 0.3, remove: 1 }) : trouble;
      phone.inject({ step: "upload-files", midFile: true, action });
    }
    const ended = phone.jobs.length;
    const isOwnProcess = ["kill", "power cut", "write failure"].includes(kind);
    const finished = await (isOwnProcess ? this.#kill(fault, kind, full) : this.#cut(fault, kind, full));
    await expect.poll(() => phone.jobs.slice(ended).some(({ outcome }) => outcome === "running")).toBe(false);
    phone.agent.faults.clear();
    if (finished) this.expectCurrent();
    else if (kind === "power cut") this.#loseUnflushedFiles();
  }

  async #cut(fault, kind, full) {
    const stop = new AbortController();
    // The link of a stalled phone stays open until the host gives up.
    const stall = () => new Promise(() => stop.abort());
    const action = { error: { error: 104 }, stall }[kind] ?? kind;
    this.phone.inject({ ...fault, action });
    return this.pull({ full, resumeFirst: this.resumeFirst, signal: stop.signal }).catch((error) => {
      expect(error.code).toBeOneOf(["CONNECTION_LOST", "CANCELLED", "DEVICE_ERROR"]);
    });
  }

  async #kill(fault, kind, full) {
    const flags = [...(full ? ["--full"] : []), ...(this.resumeFirst ? ["--resume-first"] : [])];
    const limit = kind === "write failure" ? 20 + this.random(200) : "unlimited";
    const command = [process.execPath, IBACKUP, "pull", "--dir", this.dir, "--no-index", ...flags];
    const running = start("bash", ["-c", `ulimit -f ${limit}; exec "$@"`, "bash", ...command]);
    this.phone.inject({ ...fault, action: () => running.child.kill("SIGKILL") && running.finished });
    const { code, signal } = await running.finished;
    expect(signal ?? code).toBeOneOf(["SIGKILL", 0, ...(kind === "write failure" ? [32] : [])]);
    return code === 0;
  }

  #loseUnflushedFiles() {
    const journal = join(this.layout.staging, "journal");
    const lines = existsSync(journal) ? readFileSync(journal, "utf8") : "";
    // It is flushed when a run begins, and when the phone has scanned.
    const flushed =
      lines.indexOf("\n", Math.max(lines.lastIndexOf("Status.plist"), lines.lastIndexOf("Info.plist"))) + 1;
    if (lines) truncateSync(journal, flushed + this.random(lines.length - flushed + 1));
    const folder = join(this.layout.staging, "files/0");
    for (const name of existsSync(folder) ? readdirSync(folder).sort() : []) {
      const path = join(folder, name);
      if (this.chance(30)) truncateSync(path, statSync(path).size >> 1);
      else if (this.chance(60)) rmSync(path);
    }
  }
}

describe.skipIf(lacksTool("bash"))(
  "after any history of changes and interruptions, a pull publishes the phone's own bytes",
  () => {
    it.each(HISTORIES)("history %i", async (number) => {
      const random = seededNumbers("history", SEED, number);
      const password = random(2) === 0 ? "one" : undefined;
      const history = new History(
        await phoneAndStore({
          password,
          createsEveryFolder: number % 4 === 0,
          bulk: { count: 24, size: [1, 3000] },
        }),
        random,
      );
      const { phone, sim } = history;
      try {
        const hasBackup = !history.chance(4);
        if (hasBackup) await history.pull();
        // The store remembers the policy, so in these histories every pull prunes, and finds a spare tree.
        if (hasBackup && number % 2 === 1) {
          await history.pull({ policy: { keepLast: 1 } });
          expect(expectNothingLingers(history.layout)).toBeGreaterThan(0);
        }
        for (let left = 1 + random(MAX_INTERRUPTIONS); left > 0; left--) {
          history.live();
          await history.interrupt();
        }
        if (history.chance(2)) history.live();
        const known = history.chance(2) ? phone.settings.password : undefined;
        await history.pull({ resumeFirst: history.resumeFirst, password: known });
        history.expectCurrent();
        expectNothingLingers(history.layout);
        // Neither the phone nor the host's own last check had anything to reject.
        expect(phone.jobs.filter(({ errorCode }) => errorCode === 205)).toEqual([]);
        expect(history.said("notice").filter((text) => /Starting again/.test(text))).toEqual([]);
        expect(sim.violations).toEqual([]);
      } catch (cause) {
        throw new Error(`In the history ${JSON.stringify(history.log, null, 1)}`, { cause });
      }
    });
  },
);
