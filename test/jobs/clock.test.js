import { uptime } from "node:os";
import { expect, it, vi } from "vitest";
import { DAY_MS, systemClock } from "../../src/jobs/agent/clock.js";

vi.mock("node:os", () => ({ uptime: vi.fn(() => 100) }));

it("the agent's steady clock counts sleep, which only the uptime shows, and ignores the date", () => {
  vi.useFakeTimers({ toFake: ["Date", "performance"] });
  const now = systemClock();
  const { steady } = now();
  vi.setSystemTime(Date.now() + 9 * DAY_MS);
  expect(now().steady).toBe(steady);
  uptime.mockReturnValue(100 + 86_400);
  expect(now().steady).toBe(steady + DAY_MS);
});
