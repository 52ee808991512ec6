import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { createRequire } from "node:module";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join, parse } from "node:path";
import { onAbort, sleep } from "../../core/abort.js";
import { ByteReader } from "../../core/byte-reader.js";
import { IbackupError, throwIfCancelled } from "../../core/errors.js";
import { type HostAndPort, openSocket } from "../../core/sockets.js";
import type { PairedSession } from "../../lockdown/paired-session.js";
import { HEARTBEAT, type HeartbeatNews } from "../../services/heartbeat.js";
import type { KeeperOrder } from "./heartbeat-keeper.js";

const ATTEMPTS = 3;
const FIRST_BEAT_MS = 90_000;
/** The phone's last words, such as the result of a restore, must be read before its connections are given up. */
const LAST_WORDS_MS = 300;
const ENDINGS: Partial<Record<HeartbeatNews, string>> = {
  sleep: "The phone went to sleep, which ended the Wi-Fi link.",
  silence: "The phone stopped answering over Wi-Fi.",
};

/**
 * Has this computer's heartbeat with the phone kept until the session ends, and aborts the session if
 * it stops. A phone allows one, and shuts every service when that is closed or replaced, so it cannot
 * be handed from job to job. A process of its own holds it, which the first job starts and all share.
 */
export async function joinHeartbeat(session: PairedSession, address: HostAndPort): Promise<void> {
  const { phone, record } = session;
  const order = {
    path: meetingPoint(session, address),
    address,
    udid: phone.udid,
    record: record.stored.toString("base64"),
  };
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const socket = (await connectTo(order.path)) ?? (await startKeeper(order, session.signal));
    onAbort(session.signal, () => socket?.destroy());
    throwIfCancelled(session.signal);
    if (!socket) continue;
    const reader = new ByteReader(socket, "the heartbeat", FIRST_BEAT_MS);
    const first = await nextNews(reader);
    throwIfCancelled(session.signal);
    // A keeper that was just ending says nothing.
    if (first === undefined) continue;
    phone.route.trace?.add(`heartbeat ${first}`);
    if (first === "refused") return;
    if (first !== "beat") throw linkEnded(first);
    reader.idleTimeoutMs = 0;
    return void abortAtEnd(session, reader).catch(() => {});
  }
  throw new IbackupError(
    "IO_ERROR",
    "The process that keeps the phone's heartbeat over Wi-Fi did not start.",
    {
      hint: `Check that ${process.execPath} may be run and may open a local socket, or use a cable.`,
    },
  );
}

async function abortAtEnd(session: PairedSession, reader: ByteReader): Promise<void> {
  let news: HeartbeatNews = "beat";
  let beats = 0;
  for (; news === "beat"; beats++) news = (await nextNews(reader)) ?? "closed";
  throwIfCancelled(session.signal);
  session.phone.route.trace?.add(`heartbeat ${news}`, undefined, { beats });
  await sleep(LAST_WORDS_MS, session.signal);
  session.abort(linkEnded(news));
}

async function nextNews(reader: ByteReader): Promise<HeartbeatNews | undefined> {
  const [byte] = await reader.read(1).catch(() => []);
  return (Object.keys(HEARTBEAT) as HeartbeatNews[]).find((news) => HEARTBEAT[news] === byte);
}

function linkEnded(news: HeartbeatNews): IbackupError {
  return new IbackupError(
    "CONNECTION_LOST",
    ENDINGS[news] ?? "The heartbeat that keeps the Wi-Fi link was cut.",
    {
      hint: "Keep the phone charging and near the access point, with no other program using it over Wi-Fi, or use a cable.",
    },
  );
}

/** The same for every process that has this pairing, however it spells the address. */
function meetingPoint({ phone, record }: PairedSession, { host, port }: HostAndPort): string {
  // Simulated phones with one identity differ only in their place on loopback.
  const place = host.startsWith("127.") ? `${host}:${port}` : port;
  const digest = createHash("sha256")
    .update(`${phone.udid} ${place}`)
    .update(record.hostPrivateKey)
    .digest("hex");
  const name = `ibackup-${digest.slice(0, 24)}`;
  if (process.platform === "win32") return `\\\\.\\pipe\\${name}`;
  // An abstract socket ends with its process. Versions of Node.js pad a shorter name differently.
  return process.platform === "linux" ? `\0${name}`.padEnd(108, "-") : join(tmpdir(), name);
}

const connectTo = (path: string): Promise<Socket | undefined> =>
  openSocket({ path }, 5000).catch(() => undefined);

async function startKeeper(order: KeeperOrder, signal: AbortSignal): Promise<Socket | undefined> {
  const file = createRequire(import.meta.url).resolve("#built/src/jobs/devices/heartbeat-keeper.js");
  const unwanted = {
    NODE_OPTIONS: "",
    USBMUXD_SOCKET_ADDRESS: "",
    BACKUP_PASSWORD: "",
    BACKUP_PASSWORD_NEW: "",
  };
  const keeper = spawn(process.execPath, [file], {
    // Out of reach of the Ctrl-C that ends this job.
    detached: true,
    windowsHide: true,
    cwd: parse(process.execPath).root,
    env: { ...process.env, ...unwanted, ELECTRON_RUN_AS_NODE: "1" },
    stdio: ["pipe", "pipe", "ignore"],
  });
  keeper.stdin.on("error", () => {}).write(`${JSON.stringify(order)}\n`);
  await new Promise((resolve) => {
    keeper.on("error", resolve).once("exit", resolve).stdout.once("data", resolve);
    onAbort(signal, resolve);
  });
  const socket = signal.aborted ? undefined : await connectTo(order.path);
  keeper.stdin.destroy();
  keeper.stdout.destroy();
  keeper.unref();
  return socket;
}
