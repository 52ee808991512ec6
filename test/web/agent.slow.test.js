import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { webServer } from "../support/agent.js";
import { phoneAndStore } from "../support/pulling.js";
import { startIbackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { eventually, visit } from "./support.js";

describe("agent --serve", () => {
  it("shows and cancels the agent's own backup, takes one on request, and links to the card without a token", async () => {
    const { dir, phone, expectCurrent } = await phoneAndStore({ passcode: "wait" });
    const [hooks, log] = [await webServer(), join(scratch(), "agent.log")];
    const agent = startIbackup([
      "agent",
      "--serve",
      "--port",
      "0",
      "--dir",
      dir,
      "--webhook",
      hooks.base,
      "--log",
      log,
      "--json",
    ]);
    onTestFinished(() => void agent.child.kill("SIGKILL"));
    const { url, token } = JSON.parse((await agent.waitFor(/^\{.*\n/))[0]);
    const visitor = await visit(url);
    const base = `/phones/${phone.udid}`;
    const events = () => hooks.posts.map(({ body }) => body.event);

    await eventually(() => visitor.text("/")).toContain("Enter the passcode on the phone");
    expect((await visitor.post(`/api${base}/pull`)).status).toBe(409);
    await visitor.post(`${base}/cancel/backup`);
    await eventually(() => visitor.text("/")).toContain("The backup was cancelled");

    // The agent itself would now wait for two hours.
    phone.settings.passcode = "enter";
    await visitor.post(`${base}/backup`);
    await eventually(() => visitor.text("/")).toMatch(/Backed up .* is backed up: \d+ files/);
    expectCurrent();
    await eventually(events).toEqual(["started", "waiting", "failed", "started", "waiting", "finished"]);
    const card = `${new URL(url).origin}/#phone-${phone.udid}`;
    expect(hooks.posts[1]).toMatchObject({ headers: { "x-click": card }, body: { url: card } });
    expect((await visitor.get("/")).text).toContain(`id="phone-${phone.udid}"`);

    agent.child.kill("SIGTERM");
    expect((await agent.finished).code).toBe(0);
    expect(JSON.stringify(hooks.posts) + readFileSync(log)).not.toContain(token);
  });
});
