// Preloaded into a measured process: prints its CPU time and peak memory as the last line of stderr.
const { existsSync, readFileSync } = require("node:fs");

if (require("node:worker_threads").isMainThread) {
  process.on("exit", () => {
    const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage();
    // On Linux, maxRSS starts at the size of the parent process.
    const status = existsSync("/proc/self/status") ? readFileSync("/proc/self/status", "utf8") : "";
    const peak = Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? maxRSS);
    console.error(
      `\n${JSON.stringify({ cpu: (userCPUTime + systemCPUTime) / 1e6, mebibytes: peak / 1024 })}`,
    );
  });
}
