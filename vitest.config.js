import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { defineConfig } from "vitest/config";

/** What `npm test` leaves to `npm run test:slow`. */
const SLOW = [
  "test/**/*.slow.test.js",
  "test/interop/*.test.js",
  "test/mocks/*.test.js",
  "test/jobs/{agent,encryption,wifi}.test.js",
  "test/mobilebackup2/exchange.test.js",
  "test/store/{crash,disks,snapshots}.test.js",
];

/** Files with a quick and a full count, which both commands run. */
function pacedFiles() {
  const folder = join(import.meta.dirname, "test");
  return readdirSync(folder, { recursive: true })
    .filter((path) => path.endsWith(".test.js"))
    .filter((path) => readFileSync(join(folder, path), "utf8").includes("support/pace.js"))
    .map((path) => `test/${path.replaceAll("\\", "/")}`);
}

export default defineConfig(({ mode }) => ({
  test: {
    ...(mode === "slow"
      ? { include: [...SLOW, ...pacedFiles()], env: { IBACKUP_TEST_THOROUGH: "1" } }
      : { include: ["test/**/*.test.{js,ts}"], exclude: SLOW }),
    setupFiles: ["test/support/isolate.js"],
    // Tests start real processes, so these only catch hangs; speed is the benchmarks' business.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    server: { deps: { external: [/\/dist\//] } },
  },
}));
