import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";

/** What `npm test` leaves to `npm run test:slow`. */
const SLOW = [
  "test/**/*.slow.test.js",
  "test/interop/*.test.js",
  "test/mocks/*.test.js",
  "test/cli/{agent,messages,naming,pull,reading,terminal,trace}.test.js",
  "test/jobs/{agent,encryption,index-damage,pull,restore,verify,wifi}.test.js",
  "test/lockdown/pairing.test.js",
  "test/mobilebackup2/exchange.test.js",
  "test/web/*.test.js",
  "test/messages/kept-attachments.test.js",
  "test/store/{crash,damage,disks,health,messages-only,other-systems,patrol,pruning,resume,snapshots,spare}.test.js",
];

/** Files whose number of rounds depends on the command. */
function pacedFiles() {
  const folder = join(import.meta.dirname, "test");
  return readdirSync(folder, { recursive: true })
    .filter((path) => path.endsWith(".test.js"))
    .filter((path) => readFileSync(join(folder, path), "utf8").includes("support/pace.js"))
    .map((path) => `test/${path.replaceAll("\\", "/")}`);
}

const SUITES = {
  test: () => ({ include: ["test/**/*.test.{js,ts}"], exclude: SLOW }),
  slow: () => ({ include: [...SLOW, ...pacedFiles()], env: { IBACKUP_TEST_PACE: "slow" } }),
  full: () => ({ include: pacedFiles(), env: { IBACKUP_TEST_PACE: "full" } }),
};

/** These take longest for their size. Begun last, they would leave a core idle at the end. */
const LONG = /crash|power-cut|damage|install|resume|spare/;

class LongFirst extends BaseSequencer {
  async sort(files) {
    const isLong = ({ moduleId }) => Number(LONG.test(basename(moduleId)));
    return (await super.sort(files)).toSorted((a, b) => isLong(b) - isLong(a));
  }
}

export default defineConfig(({ mode }) => ({
  test: {
    ...SUITES[mode](),
    sequence: { sequencer: LongFirst },
    setupFiles: ["test/support/isolate.js"],
    // Tests start real processes, so these only catch hangs; speed is the benchmarks' business.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // The slow suites also wait, for disks and timers.
    maxWorkers: mode === "test" ? 2 : 4,
    server: { deps: { external: [/\/dist\//] } },
  },
}));
