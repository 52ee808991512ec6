import { describe, expect, test } from "vitest";
import { buildBinaryPlistWithReals, Real } from "../../src/plist/build.js";
import { simulate } from "../support/simulator.js";
import { BackupHost, EMPTY } from "./backup-host.js";

async function setUp() {
  const { sim, phone } = await simulate({ personal: false });
  return { sim, phone, host: new BackupHost(sim) };
}

describe("a fault", () => {
  test("strikes at any of the points that a clean run counts", async () => {
    const { sim, phone, host } = await setUp();
    await host.backup();
    const { points, steps } = phone.jobs[0];
    expect(steps.reduce((sum, step) => sum + step.points, 0)).toBe(points);
    const upload = steps.find(({ name }) => name === "upload-files");
    for (const point of [0, 1, upload.firstPoint + 3, points - 1]) {
      phone.inject({ point, action: "drop" });
      expect(await new BackupHost(sim).backup()).toBe("CONNECTION_LOST");
      expect(phone.jobs.at(-1)).toMatchObject({ outcome: "lost", points: point + 1 });
    }
    expect(sim.violations).toEqual([]);
  });

  test.each([{ point: 0 }, { step: "upload-files", midFile: true }, { step: "response" }])(
    "gives any error code at %o",
    async (where) => {
      const { sim, phone, host } = await setUp();
      phone.inject({ ...where, action: { error: 22 } });
      expect(await host.backup()).toBe(22);
      expect(sim.violations).toEqual([]);
    },
  );

  test.each([
    ["io-error", [0x0b, 0]],
    ["send-twice", [0, 0]],
    ["io-error-at-end", [0x0b]],
    [{ silenceMs: 20 }, [0]],
    [async () => {}, [0]],
  ])("%s in mid-file still leads to a whole backup", async (action, ends) => {
    const { phone, host } = await setUp();
    phone.inject({ step: "upload-files", midFile: true, action });
    expect(await host.backup()).toBe(0);
    expect(host.uploads.filter(({ path }) => path === host.uploads[1].path).map(({ end }) => end)).toEqual(
      ends,
    );
    expect(host.hashes()).toEqual(phone.expectedBackup());
    expect(phone.agent.faults.pending).toBe(0);
  });

  test("can be a malformed frame, an oversized one, a goodbye or a pulled cable", async () => {
    const { phone, host } = await setUp();
    phone.inject({ action: "malformed" });
    expect(await host.backup()).toBe("MALFORMED_DATA");
    phone.inject({ action: "disconnect" });
    await host.backup();
    expect(host.messages[0][0]).toBe("DLMessageDisconnect");
    phone.inject({ action: "oversized" });
    expect(await host.backup()).toBe("OVERSIZED");
    phone.inject({ action: "unplug" });
    expect(await host.backup()).toBe("CONNECTION_LOST");
    expect(phone.transports.size).toBe(0);
  });
});

test("a script drives the link and chooses the result", async () => {
  const { sim, phone, host } = await setUp();
  const seen = phone.script(async (link, job) => {
    await link.upload([{ path: "../any", data: Buffer.from("bytes") }]);
    job.errorCode = 4;
    return link.download(["../any", "absent"]);
  });
  expect(await host.backup()).toBe(4);
  expect(await seen).toMatchObject({
    code: -13,
    files: new Map([["../any", Buffer.from("bytes")]]),
    errors: new Map([["absent", -6]]),
  });
  expect(sim.violations).toEqual([]);
});

test("a script that throws fails its promise and drops the link", async () => {
  const { sim, phone, host } = await setUp();
  const failure = expect(phone.script(async () => Promise.reject(new Error("mine")))).rejects.toThrow("mine");
  expect(await host.backup()).toBe("CONNECTION_LOST");
  await failure;
  expect(sim.violations).toEqual([]);
});

describe("the phone notices", () => {
  const honestly = (host, name, ...args) => BackupHost.prototype[name].call(host, ...args);

  test.each([
    ["a version 2.0 sent as an integer", () => ({ versions: [2, 2.1] }), "not a real"],
    [
      "a missing file that the status does not name",
      (host) => ({ DLMessageDownloadFiles: (paths) => void honestly(host, "DLMessageDownloadFiles", paths) }),
      "exactly the files that failed",
    ],
    [
      "a file that it did not ask for",
      (host) => ({ DLMessageDownloadFiles: () => honestly(host, "DLMessageDownloadFiles", ["other"]) }),
      "not asked for",
    ],
    [
      "a frame above 32 KiB",
      (host) => ({
        DLMessageDownloadFiles: ([path]) => {
          host.peer.send(Buffer.from(path));
          host.peer.send(Buffer.alloc(32_770, 0x0c));
        },
      }),
      "claims 32769 bytes",
    ],
    [
      "free space sent as a real",
      (host) => ({
        DLMessageGetFreeDiskSpace: () =>
          host.peer.send(buildBinaryPlistWithReals(["DLMessageStatusResponse", 0, EMPTY, new Real(2 ** 40)])),
      }),
      "not an integer",
    ],
    [
      "a failed write keyed by the host's path",
      (host) => ({
        DLMessageUploadFiles: async () => {
          await honestly(host, "DLMessageUploadFiles");
          return [-13, { [host.uploads[0].path]: { DLFileErrorCode: -15, DLFileErrorString: "Full" } }];
        },
      }),
      "not a path of the upload",
    ],
    ["a listing without types", () => ({ DLContentsOfDirectory: () => [0, { name: {} }] }), "DLFileType"],
  ])("%s", async (_, misbehaviour, words) => {
    const { sim, host } = await setUp();
    expect(await Object.assign(host, misbehaviour(host)).backup()).toBe("CONNECTION_LOST");
    expect(sim.violations).toEqual([expect.stringContaining(words)]);
  });

  test("another spelling of its UDID", async () => {
    const { sim, phone, host } = await setUp();
    expect(await host.request("Backup", { TargetIdentifier: phone.udid.toLowerCase() })).toBe(
      "CONNECTION_LOST",
    );
    expect(sim.violations).toEqual([expect.stringContaining("TargetIdentifier")]);
  });
});
