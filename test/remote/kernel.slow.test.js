import { existsSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { findTool, lacks, lacksRoot, lacksTool } from "../support/needs.js";
import { run } from "../support/run.js";

const MIB = 2 ** 20;

describe.skipIf(
  lacksRoot() || lacksTool("unshare", "ip") || lacks("/dev/net/tun", existsSync("/dev/net/tun")),
)("our TCP and the Linux kernel's", () => {
  it.each([
    { mebibytes: 100, mtu: 16_000 },
    { mebibytes: 4, mtu: 1280 },
  ])("exchange $mebibytes MiB each way at MTU $mtu, across sequence wrap and with 1% loss", async (link) => {
    const order = { ...link, ip: findTool("ip"), loss: 0.01, seed: process.env.IBACKUP_TEST_SEED ?? 1 };
    const peer = [process.execPath, join(import.meta.dirname, "kernel-peer.js"), JSON.stringify(order)];
    const { code, stdout, stderr } = await run(findTool("unshare"), ["--net", ...peer], { timeout: 110_000 });
    expect([code, stderr]).toEqual([0, ""]);
    const { ours, kernel, refused, dropped, lastSequence } = JSON.parse(stdout);
    const bytes = link.mebibytes * MIB;
    expect(ours).toEqual({ sent: kernel.received, received: kernel.sent, bytes });
    expect([kernel.bytes, refused]).toEqual([bytes, "CONNECTION_REFUSED"]);
    expect(Math.min(dropped.toKernel, dropped.fromKernel)).toBeGreaterThan(10);
    expect(Math.max(lastSequence.ours, lastSequence.kernel)).toBeLessThan(bytes);
  });
});
