// 1 GiB through `ibackup relay` and through `iproxy`, in turn, in each direction.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { IBACKUP, median, round } from "./support/measure.js";
import { withPhone } from "./support/phone.js";

const RUNS = Number(process.env.RUNS ?? 5);
const BYTES = 2 ** 30;
const BLOCK = Buffer.alloc(256 * 1024, "relay");
const PORTS = { "from the phone": 1, "to the phone": 2 };
const RELAYS = {
  ours: (device, local) =>
    spawn(process.execPath, [IBACKUP, "relay", `${device}:${local}`], { stdio: "ignore" }),
  iproxy: (device, local) => spawn("iproxy", ["-s", "127.0.0.1", `${local}:${device}`], { stdio: "ignore" }),
};

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

async function mebibytesPerSecond(port, direction) {
  const buffer = Buffer.alloc(2 ** 20);
  let received = 0;
  const callback = (count) => {
    received += count;
  };
  const started = performance.now();
  const socket = connect({ port, host: "127.0.0.1", onread: { buffer, callback } });
  if (direction === "to the phone")
    Readable.from(Array(BYTES / BLOCK.length).fill(BLOCK)).pipe(socket, { end: false });
  await once(socket, "end");
  const seconds = (performance.now() - started) / 1000;
  socket.destroy();
  assert.equal(
    direction === "to the phone" ? Number(buffer.toString("latin1", 0, received)) : received,
    BYTES,
  );
  return BYTES / 2 ** 20 / seconds;
}

await withPhone({}, async ({ ask }) => {
  await ask("serveBytes", BYTES);
  const rows = [];
  for (const [direction, devicePort] of Object.entries(PORTS)) {
    const rates = { ours: [], iproxy: [] };
    let peak = 0;
    for (let run = 0; run < RUNS; run++) {
      for (const [name, start] of Object.entries(RELAYS)) {
        const port = await freePort();
        const relay = start(devicePort, port);
        try {
          await sleep(1000);
          rates[name].push(await mebibytesPerSecond(port, direction));
          peak = Math.max(peak, /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${relay.pid}/status`, "utf8"))[1]);
        } finally {
          relay.kill("SIGKILL");
        }
      }
    }
    const [ours, iproxy] = [median(rates.ours), median(rates.iproxy)];
    rows.push({
      direction,
      "ours, MiB/s": Math.round(ours),
      "iproxy, MiB/s": Math.round(iproxy),
      ratio: round(ours / iproxy),
      "our peak MiB": Math.round(peak / 1024),
    });
  }
  console.table(rows);
});
