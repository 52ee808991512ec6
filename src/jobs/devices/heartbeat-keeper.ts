// The process that holds this computer's one heartbeat with a phone, for as long as a job is connected to it.
import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { createInterface } from "node:readline";
import { type HostAndPort, openSocket } from "../../core/sockets.js";
import { errnoOf } from "../../core/system-errors.js";
import { parsePairRecord } from "../../lockdown/pair-record.js";
import { PairedSession } from "../../lockdown/paired-session.js";
import { Pairings } from "../../lockdown/pairings.js";
import { answerHeartbeat, HEARTBEAT, type HeartbeatNews } from "../../services/heartbeat.js";
import { Usbmux } from "../../usbmux/client.js";
import { routeOverNetwork } from "../../usbmux/route.js";

/** One line of JSON on standard input, where other users cannot see the keys. */
export interface KeeperOrder {
  path: string;
  address: HostAndPort;
  udid: string;
  /** The pair record, in base64. */
  record: string;
}

const jobs = new Set<Socket>();
let starterWaits = true;
let beating = false;

const server = createServer((job) => {
  jobs.add(job.on("error", () => {}).resume());
  job.once("close", () => {
    jobs.delete(job);
    endUnlessNeeded();
  });
  if (beating) job.write(Buffer.of(HEARTBEAT.beat));
});

function endUnlessNeeded(): void {
  if (starterWaits || jobs.size > 0) return;
  server.close();
  process.exit();
}

function tell(news: HeartbeatNews): void {
  beating = news === "beat";
  for (const job of jobs) job.write(Buffer.of(HEARTBEAT[news]));
}

/** False if another keeper was first. */
async function listen(path: string): Promise<boolean> {
  try {
    await once(server.listen(path), "listening");
    return true;
  } catch (error) {
    if (errnoOf(error) !== "EADDRINUSE") throw error;
    // Where the socket is a file, a keeper that was killed has left it behind.
    const isDead =
      path.startsWith("/") && (await openSocket({ path }, 1000).catch(errnoOf)) === "ECONNREFUSED";
    if (isDead) rmSync(path, { force: true });
    return isDead && listen(path);
  }
}

async function keep({ address, udid, record }: KeeperOrder): Promise<HeartbeatNews> {
  const usbmux = new Usbmux();
  const phone = {
    udid,
    route: routeOverNetwork(address),
    usbmux,
    pairings: new Pairings(usbmux),
    signal: undefined,
  };
  const session = await PairedSession.open(phone, parsePairRecord(Buffer.from(record, "base64")));
  return answerHeartbeat(session, () => tell("beat"));
}

const input = createInterface(process.stdin).once("close", () => {
  starterWaits = false;
  // The starter has connected by now, but that may be the next thing that this process hears.
  setTimeout(endUnlessNeeded, 100);
});
const order: KeeperOrder = JSON.parse((await once(input, "line"))[0]);
if (!(await listen(order.path))) process.exit();
process.stdout.on("error", () => {}).write("\n");
await once(server, "connection");
tell(await keep(order).catch((): HeartbeatNews => "closed"));
server.close(() => process.exit());
for (const job of jobs) job.destroySoon();
