import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { expect, it } from "vitest";
import { TraceFile } from "../../src/core/trace-file.js";
import { parsePlist } from "../../src/plist/parse.js";
import { phoneAndStore } from "../support/pulling.js";
import { IBACKUP, ibackup, jsonLines, run } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const PASSWORD = "correct-horse";
const SECRET = "Tax-Return";

async function traced(args, env) {
  const path = join(scratch(), "trace");
  const { code } = await ibackup([...args, "--trace", path], { env });
  const text = readFileSync(path, "utf8");
  return { code, text, lines: jsonLines(text) };
}

function secretsOf({ phone, sim, dir }) {
  const record = Object.values(parsePlist(sim.pairRecords.get(phone.udid)));
  const keys = [
    "DeviceName",
    "SerialNumber",
    "PhoneNumber",
    "WiFiAddress",
    "UniqueChipID",
    "InternationalMobileEquipmentIdentity",
    "IntegratedCircuitCardIdentity",
  ];
  return [
    ...[PASSWORD, SECRET, dir, sim.address, hostname(), phone.udid.slice(9)],
    ...keys.map((key) => String(phone.values.get("", key))),
    ...record.flatMap((value) =>
      Buffer.isBuffer(value)
        ? [
            value.toString("base64", 0, 18),
            value.toString("hex", 0, 12),
            value.toString("latin1", 80, 100) || SECRET,
          ]
        : value,
    ),
    ...phone.apps.map(({ bundleId }) => bundleId),
    ...phone.expectedFiles().flatMap(({ id, domain, path }) => [id, domain, path]),
  ].filter((secret) => secret.length > 5);
}

it("a trace of pair, pull and restore has their course, and none of the phone's secrets", async () => {
  const world = await phoneAndStore({
    paired: false,
    personal: true,
    createsEveryFolder: true,
    password: PASSWORD,
    name: `${SECRET} phone`,
  });
  const { phone, dir, folder } = world;
  const paired = await traced(["pair"]);
  phone.inject({ step: "upload-files", midFile: true, action: "io-error" });
  const pulled = await traced(["pull", "--dir", dir, "--no-index"]);
  const secrets = secretsOf(world);
  const restored = await traced(["restore", folder, "--yes"], { BACKUP_PASSWORD: PASSWORD });
  for (const { code, text, lines } of [paired, pulled, restored]) {
    expect([code, lines.at(-1).event]).toEqual([0, "done"]);
    expect(secrets.filter((secret) => text.includes(secret))).toEqual([]);
  }
  expect(paired.text).toMatch(/lockdown Pair.*usbmuxd SavePairRecord.*iPhone15,4, iOS 18.5, usb/s);
  expect(restored.text).toMatch(/request Restore.*DownloadFiles U\/xx\/id.*"Response","code":0/s);
  const line = (event) => pulled.lines.find((each) => each.event === event);
  expect(line("DLMessageDownloadFiles U/Status.plist")).toMatchObject({ code: -13 });
  expect(line("DLMessageCreateDirectory U/xx")).toMatchObject({ count: 256, code: 0 });
  expect(line("DLMessageUploadFiles U/Snapshot/xx/id")).toMatchObject({ unreadable: 1 });
  expect(line("DLMessageUploadFiles U/Snapshot/Manifest.db").bytes).toBe(
    statSync(join(folder, "Manifest.db")).size,
  );
});

it("a trace of a failure has its codes, and none of the phone's words", async () => {
  const { phone, dir } = await phoneAndStore({ productType: SECRET, iosVersion: SECRET });
  phone.failRequest({ request: "StartService", error: SECRET });
  void phone.script(async (link, job) => {
    await link.ask([SECRET, SECRET]);
    await link.upload([
      {
        path: `${phone.udid}/${SECRET}`,
        phonePath: SECRET,
        data: Buffer.from(SECRET),
        end: { code: 11, text: SECRET },
      },
    ]);
    Object.assign(job, {
      errorCode: 104,
      errorDescription: `${SECRET} (MBErrorDomain/104). ${SECRET} (NSPOSIXErrorDomain/5)`,
    });
  });
  const { code, text, lines } = await traced(["pull", "--dir", dir]);
  expect([code, text.includes(SECRET)]).toEqual([20, false]);
  expect(lines).toContainEqual(expect.objectContaining({ event: "Response", code: 104 }));
  expect(lines.at(-1).event).toBe("failed DEVICE_ERROR");
});

it("a trace that cannot be made stops the command before it reaches the phone", async () => {
  const { phone } = await phoneAndStore();
  const folder = scratch();
  const taken = join(folder, "taken");
  writeFileSync(taken, "mine");
  const codes = [];
  for (const path of [taken, folder, join(folder, "no/folder"), ""])
    codes.push((await ibackup(["pair", `--trace=${path}`])).code);
  expect([codes, readFileSync(taken, "utf8"), phone.requests]).toEqual([[37, 37, 40, 2], "mine", []]);
});

it.skipIf(!existsSync("/bin/sh"))("a trace that cannot be written costs only a warning", async () => {
  await phoneAndStore();
  const line = [process.execPath, IBACKUP, "pair", "--trace", join(scratch(), "trace")];
  const { code, stderr } = await run("/bin/sh", [
    "-c",
    'trap "" XFSZ; ulimit -f 0; exec "$@"',
    "sh",
    ...line,
  ]);
  expect([code, stderr.match(/trace is incomplete/g).length]).toEqual([0, 1]);
});

it("a trace stays small however many events take turns, and counts them all", () => {
  const path = join(scratch(), "trace");
  const trace = new TraceFile(path, expect.unreachable);
  for (let i = 0; i < 100_000; i++) trace.add(i % 2 ? "move" : "upload", 0, { files: 10 });
  trace.add("done");
  trace.close();
  const lines = jsonLines(readFileSync(path, "utf8"));
  expect(lines.length).toBeLessThan(1010);
  expect([lines.reduce((sum, { files = 0 }) => sum + files, 0), lines.at(-1).event]).toEqual([
    1_000_000,
    "done",
  ]);
});
