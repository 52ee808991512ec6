import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import { Agent } from "../../src/jobs/agent/agent.js";
import { scratch } from "./scratch.js";

export const HOUR = 3_600_000;

/** An agent in this process, with a clock that moves only when `pass` is called. */
export function startAgent({
  store = scratch(),
  general = {},
  allPhones = {},
  phones = {},
  ...options
} = {}) {
  const stop = new AbortController();
  const log = [];
  let now = Date.now();
  let wallOffset = 0;
  let looks = 0;
  const clock = {
    tickMs: 20,
    now() {
      looks++;
      return { wall: now + wallOffset, steady: now };
    },
  };
  const config = {
    general,
    allPhones: { index: false, ...allPhones },
    phones: new Map(Object.entries(phones)),
  };
  const running = new Agent({
    store,
    config,
    clock,
    signal: stop.signal,
    onEvent: (event) => log.push(event),
    ...options,
  }).run();
  const close = () => {
    stop.abort();
    return running;
  };
  onTestFinished(close);
  const of = (kind) => log.filter(({ event }) => event === kind);
  const eventually = (read) => expect.poll(read, { timeout: 60_000, interval: 20 });
  return {
    store,
    close,
    of,
    pass: (ms) => {
      now += ms;
    },
    setDate: (byMs) => {
      wallOffset += byMs;
    },
    events: () => log.map(({ event }) => event).filter((event) => event !== "notice" && event !== "warning"),
    until: (kind, count = 1) => eventually(() => of(kind).length).toBeGreaterThanOrEqual(count),
    logs: (pattern) => eventually(() => log.map(({ message }) => message).join("\n")).toMatch(pattern),
    /** Lets the agent look at its phones many times, to show that it then does nothing. */
    idle: () => eventually(() => looks).toBeGreaterThan(looks + 60),
  };
}

/** Takes posts as a webhook or a health check does. `status` gives the answer for a path. */
export async function webServer(status = () => 200) {
  const posts = [];
  const server = createServer(async (request, response) => {
    posts.push({ url: request.url, headers: request.headers, body: await json(request) });
    response.writeHead(status(request.url)).end();
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  return { posts, base: `http://127.0.0.1:${server.address().port}` };
}
