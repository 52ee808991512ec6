// appium-ios-remotexpc and Linux's own TCP judge the simulator's tunnel and remote pairing.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { findTool, lacks, lacksRoot, lacksTool } from "../support/needs.js";
import { IBACKUP, start } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const APPIUM = join(import.meta.dirname, "../../.ci/appium");
const lacksAppium = () =>
  lacks("appium, which .ci/appium/install installs", existsSync(join(APPIUM, "node_modules/.installed")));
const lacksTun = () => lacks("/dev/net/tun", existsSync("/dev/net/tun"));

describe.skipIf(lacksRoot() || lacksTool("unshare", "nsenter", "ip") || lacksTun() || lacksAppium())(
  "appium, through tunnels that lose packets",
  () => {
    let simulated;
    let got;
    let log;

    beforeAll(async () => {
      const flags = [
        "--json",
        "--paired",
        "--apple-tv",
        "--packet-loss",
        "1",
        "--socket",
        join(scratch(), "s"),
      ];
      const withLoopback = ["sh", "-c", '"$0" link set lo up && exec "$@"', findTool("ip")];
      const simulator = start("unshare", [
        "--net",
        ...withLoopback,
        process.execPath,
        IBACKUP,
        "simulate",
        ...flags,
      ]);
      let host;
      try {
        const [line] = await simulator.waitFor(/^\{.*\n/);
        simulated = JSON.parse(line);
        const env = { USBMUXD_SOCKET_ADDRESS: simulated.address, XDG_DATA_HOME: scratch() };
        const namespace = `--net=/proc/${simulator.child.pid}/ns/net`;
        host = start("nsenter", [namespace, process.execPath, join(APPIUM, "host.js"), line], {
          env,
          timeout: 90_000,
        });
        got = JSON.parse((await host.waitFor(/^RESULT (.*)\n/m))[1]);
      } finally {
        host?.child.kill("SIGKILL");
        simulator.child.kill("SIGINT");
        log = (await simulator.finished).stderr;
        if (!got) process.stderr.write(log);
      }
    });

    test("pairs with the Apple TV by the PIN that it shows, and not by another", () => {
      expect(log).toContain(`shows the PIN ${simulated.appleTv.pin}`);
      expect(got).toMatchObject({ wrongPin: null, paired: simulated.appleTv.udid });
    });

    test("reads the directory of both tunnels", () => {
      const common = ["com.apple.afc.shim.remote", "com.apple.mobile.lockdown.remote.trusted"];
      expect(got.phone.services).toEqual(
        expect.arrayContaining([...common, "com.apple.mobilebackup2.shim.remote"]),
      );
      expect(got.tv.services).toEqual(expect.arrayContaining(common));
    });

    test("checks in to lockdown and reads who each device is", () => {
      expect(got.phone).toMatchObject({
        UniqueDeviceID: simulated.phones[0].udid,
        ProductType: "iPhone15,4",
      });
      expect(got.tv).toMatchObject({ UniqueDeviceID: simulated.appleTv.udid, ProductType: "AppleTV14,1" });
    });

    test("gets back from AFC the file that it wrote", () => {
      for (const { file } of [got.phone, got.tv]) expect(file.received).toBe(file.sent);
    });

    test("breaks no rule of the simulator", () => {
      expect(log).not.toContain("broke the protocol");
    });
  },
);
