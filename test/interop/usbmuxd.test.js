import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { buildBinaryPlist, buildXmlPlist } from "../../src/plist/build.js";
import { parsePlist } from "../../src/plist/parse.js";
import { Usbmux } from "../../src/usbmux/client.js";
import { watchDevices } from "../../src/usbmux/watcher.js";
import { findTool, lacksRoot, lacksTool } from "../support/needs.js";
import { failure } from "../support/pulling.js";
import { ibackup, start } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const UDID = "00008110-000A1B2C3D4E5F60";

/** The daemon has no option for its socket, so it gets scratch folders in a mount namespace of its own. */
async function startDaemon() {
  const [run, lib] = [scratch(), scratch()];
  mkdirSync(join(lib, "lockdown"));
  const script = 'mount --bind "$1" /run && mount --bind "$2" /var/lib && exec "$3" -f';
  const daemon = start("unshare", ["-m", "sh", "-c", script, "sh", run, lib, findTool("usbmuxd")]);
  onTestFinished(() => {
    daemon.child.kill("SIGKILL");
    return daemon.finished;
  });
  await daemon.waitFor(/Initialization complete/);
  const usbmuxd = `UNIX:${join(run, "usbmuxd")}`;
  return { usbmuxd, usbmux: new Usbmux({ usbmuxd }), records: join(lib, "lockdown") };
}

describe.skipIf(lacksRoot() || lacksTool("usbmuxd", "unshare"))("our client against the real usbmuxd", () => {
  it("lists, listens, and is refused a phone that is not there", async () => {
    const { usbmuxd, usbmux } = await startDaemon();
    expect(await usbmux.listPhones()).toEqual([]);
    const watcher = watchDevices({ usbmuxd });
    onTestFinished(() => watcher.close());
    await new Promise((resolve, reject) => watcher.on("listening", resolve).on("warning", reject));
    await expect(usbmux.connect(7, 62078)).rejects.toEqual(failure("CONNECTION_LOST", /no longer attached/));
    const env = { USBMUXD_SOCKET_ADDRESS: usbmuxd };
    expect(await ibackup(["list-devices", "--json"], { env })).toMatchObject({ code: 0, stdout: "[]\n" });
    expect((await ibackup(["pull", "--dir", scratch()], { env })).code).toBe(11);
  });

  it.each([buildXmlPlist, buildBinaryPlist])(
    "reads the BUID, and saves, reads and deletes a pair record",
    async (build) => {
      const { usbmux, records } = await startDaemon();
      const buid = await usbmux.readBuid();
      expect(parsePlist(readFileSync(join(records, "SystemConfiguration.plist"))).SystemBUID).toBe(buid);
      const record = { HostID: "HOST", SystemBUID: buid, EscrowBag: Buffer.from([0, 1, 255]) };
      expect(await usbmux.readPairRecord(UDID)).toBeUndefined();
      await usbmux.savePairRecord(UDID, build(record));
      expect(parsePlist(await usbmux.readPairRecord(UDID))).toEqual(record);
      await usbmux.deletePairRecord(UDID);
      expect(existsSync(join(records, `${UDID}.plist`))).toBe(false);
      await usbmux.deletePairRecord(UDID);
    },
  );
});
