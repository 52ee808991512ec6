// Runs before every test file, so that no test can reach the real usbmuxd, store or config.
import { mkdtempSync, readFileSync, rmSync, statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll } from "vitest";
import { THOROUGH } from "./pace.js";

const MEMORY = "/dev/shm";
const ROOM_BYTES = 8 * 1024 ** 3;

function memoryServes() {
  if (process.platform !== "linux") return false;
  const mount = readFileSync("/proc/mounts", "utf8").match(/^\S+ \/dev\/shm tmpfs (\S+)/m);
  if (!mount || mount[1].includes("noexec")) return false;
  const { bavail, bsize } = statfsSync(MEMORY);
  return bavail * bsize >= ROOM_BYTES;
}

// Each pull flushes its whole disk. The slow suites wait for a real one.
const home = mkdtempSync(join(!THOROUGH && memoryServes() ? MEMORY : tmpdir(), "ib-home-"));
Object.assign(process.env, {
  HOME: home,
  XDG_CONFIG_HOME: join(home, "config"),
  XDG_DATA_HOME: join(home, "data"),
  XDG_STATE_HOME: join(home, "state"),
  USBMUXD_SOCKET_ADDRESS: `UNIX:${join(home, "no-usbmuxd")}`,
  DBUS_SYSTEM_BUS_ADDRESS: `unix:path=${join(home, "no-bus")}`,
  TZ: "UTC",
});
for (const name of ["IBACKUP_DIR", "IBACKUP_CONFIG", "BACKUP_PASSWORD", "BACKUP_PASSWORD_NEW", "DEBUG"]) {
  delete process.env[name];
}
// Tests use no public certificates, and reading them slows the start of every command.
delete process.env.NODE_EXTRA_CA_CERTS;

fc.configureGlobal({ seed: Number(process.env.IBACKUP_TEST_SEED ?? 1) });

afterAll(() => rmSync(home, { recursive: true, force: true }));
