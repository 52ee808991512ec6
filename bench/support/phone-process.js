import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { createReadStream, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { setTimeout } from "node:timers/promises";
import { startSimulator } from "#built/mocks/index.js";
import { Channel } from "#built/mocks/wire/channel.js";

const BLOCK = Buffer.alloc(256 * 1024, "relay");
/** A cable cannot make up for time in which it stood idle, but a timer fires this much late. */
const SLACK_MS = 2;
let simulator;
let phone;
let expected;

async function sha256(path) {
  const hash = createHash("sha256");
  if (statSync(path).size < 2 ** 20) return hash.update(readFileSync(path)).digest("hex");
  for await (const block of createReadStream(path, { highWaterMark: 2 ** 20 })) hash.update(block);
  return hash.digest("hex");
}

const methods = {
  async start(socketPath, options) {
    simulator = await startSimulator({ socketPath, phones: [options] });
    [phone] = simulator.phones;
    methods.prepare();
    return phone.udid;
  },

  /** Works out the next backup now, so that no host is timed for that. */
  prepare() {
    expected = phone.expectedBackup();
  },

  change(change) {
    phone.change(change);
    methods.prepare();
  },

  async addMessages(count) {
    const { messageDatabase } = await import("./messages.js");
    phone.setFile("HomeDomain", "Library/SMS/sms.db", await messageDatabase(count));
  },

  /** Each is a few bytes: the page lists photos without opening them. */
  addPhotos(count) {
    for (let i = 0; i < count; i++)
      phone.setFile("CameraRollDomain", `Media/DCIM/${100 + (i >> 10)}APPLE/IMG_${i}.HEIC`, 16);
  },

  /** From now on the phone sends no faster than a cable of this speed. */
  pace(bytesPerSecond) {
    const { write } = Channel.prototype;
    let freeAtMs = 0;
    Channel.prototype.write = async function (bytes) {
      const aheadMs = freeAtMs - performance.now();
      freeAtMs += Math.max(0, -aheadMs - SLACK_MS) + (1000 * bytes.length) / bytesPerSecond;
      if (aheadMs >= 1) await setTimeout(aheadMs);
      return write.call(this, bytes);
    };
  },

  /** From the request to the response of the last job. */
  transferSeconds: () => phone.jobs.at(-1).transferMs / 1000,

  /** Throws unless `folder` is the phone's backup, byte for byte. */
  async check(folder) {
    assert.deepEqual(simulator.violations, []);
    const entries = readdirSync(folder, { withFileTypes: true });
    const count = entries.reduce(
      (sum, entry) => sum + (entry.isFile() ? 1 : readdirSync(join(folder, entry.name)).length),
      0,
    );
    assert.equal(count - 1, expected.size, "every file but Info.plist is the phone's");
    for (const [path, hash] of expected) assert.equal(await sha256(join(folder, path)), hash, path);
  },

  /** Port 1 sends that many bytes. Port 2 takes as many, and then answers with the number. */
  serveBytes(bytes) {
    phone.listen(1, (socket) => Readable.from(Array(bytes / BLOCK.length).fill(BLOCK)).pipe(socket));
    phone.listen(2, (socket) => {
      let received = 0;
      socket.on("data", ({ length }) => {
        received += length;
        if (received >= bytes) socket.end(String(received));
      });
    });
  },

  /** Puts a file of that size into the media folder, and gives its SHA-256. */
  addMedia(path, size) {
    const bytes = Buffer.alloc(size, createHash("shake128", { outputLength: 65_537 }).digest());
    phone.media.write(path, bytes);
    return createHash("sha256").update(bytes).digest("hex");
  },

  cpuSeconds: () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6,

  plug: () => void phone.plug("usb"),
  unplug: () => void phone.unplug("usb"),
  close: () => simulator.close(),
};

process.on("message", async ({ method, args }) => {
  try {
    process.send({ value: await methods[method](...args) });
  } catch (error) {
    process.send({ error: error.stack });
  }
});
process.on("disconnect", () => process.exit());
