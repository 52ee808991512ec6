import { beforeAll, expect, test } from "vitest";
import { startSimulator } from "../../mocks/index.js";
import { buildBinaryPlist } from "../../src/plist/build.js";
import { parsePlist } from "../../src/plist/parse.js";
import { simulate } from "../support/simulator.js";
import { BackupHost } from "./backup-host.js";

const Password = "secret";
let source;
let disk;

beforeAll(async () => {
  const sim = await startSimulator({
    phones: [{ paired: true, password: Password, bulk: { count: 70, size: [0, 60] } }],
  });
  const host = new BackupHost(sim);
  await host.backup();
  host.write("Info.plist", buildBinaryPlist({ "Product Version": "18.5" }));
  [source] = sim.phones;
  disk = host.disk;
  await sim.close();
});

async function restore(target, options = {}, damage = () => {}) {
  const { sim, phone } = await simulate({ seed: 2, personal: false, ...target });
  phone.setFile("HomeDomain", "own.txt", "only here");
  const host = Object.assign(new BackupHost(sim), { disk: new Map(disk) });
  damage(host.disk);
  const Options = { Password, RestoreDontCopyBackup: true, ...options };
  const code = await host.request("Restore", { SourceIdentifier: source.udid, Options });
  expect(sim.violations).toEqual([]);
  return { code, phone, host };
}

const pathOf = (name) => {
  const { id } = source.expectedFiles().find(({ path }) => path.endsWith(name));
  return `${source.udid}/${id.slice(0, 2)}/${id}`;
};
const flipBit = (name) => (files) => {
  const copy = Buffer.from(files.get(pathOf(name)));
  copy[100] ^= 1;
  files.set(pathOf(name), copy);
};

test("a restore gives the same files, in batches of at most 31, and restarts the phone", async () => {
  const { code, phone, host } = await restore();
  expect(code).toBe(0);
  expect(phone.expectedFiles({ encrypted: true })).toEqual(source.expectedFiles());
  expect(Math.max(...host.messages.map(([, paths]) => paths.length))).toBe(31);
  expect(phone.powerEvents).toEqual(["restart"]);
});

test("options keep the phone's own files, or limit the restore to apps", async () => {
  const paths = async (options) => (await restore({}, options)).phone.expectedFiles().map(({ path }) => path);
  expect(await paths({ RemoveItemsNotRestored: false })).toEqual(
    expect.arrayContaining(["own.txt", "Library/SMS/sms.db"]),
  );
  const appsOnly = await paths({ RestoreSystemFiles: false });
  expect(appsOnly).toContain("Documents/0/file-0.bin");
  expect(appsOnly).not.toContain("Library/SMS/sms.db");
});

test.each([
  [207, {}, { Password: "wrong" }],
  [207, {}, { Password: undefined }],
  [211, { findMy: true }, {}],
  [212, { activated: false }, {}],
  [203, { iosVersion: "9.3" }, {}],
  [106, { freeSpace: 1000 }, {}],
])("%i comes before any payload with %o and %o", async (expected, target, options) => {
  const { code, phone } = await restore(target, options);
  expect(code).toBe(expected);
  expect(phone.jobs[0].bytesReceived).toBe(0);
});

test.each([
  ["a missing file", 205, (files) => files.delete(pathOf("Lake.note"))],
  ["a flipped bit in a file with a digest", 205, flipBit("sms.db")],
  ["a flipped bit in a generated file", 205, flipBit("levels.pack")],
  ["a truncated photo", 205, (files) => files.set(pathOf(".PNG"), files.get(pathOf(".PNG")).subarray(0, 64))],
  [
    "an unfinished backup",
    204,
    (files) => {
      const path = `${source.udid}/Status.plist`;
      files.set(path, buildBinaryPlist({ ...parsePlist(files.get(path)), SnapshotState: "moving" }));
    },
  ],
])("%s gives %i and leaves the phone as it was", async (_, expected, damage) => {
  const { code, phone } = await restore({}, {}, damage);
  expect(code).toBe(expected);
  expect(phone.expectedFiles().map(({ path }) => path)).toContain("own.txt");
  expect(phone.powerEvents).toEqual([]);
});
