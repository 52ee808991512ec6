// Runs before every test file, so that no test can reach the real usbmuxd, store or config.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { afterAll } from "vitest";

const home = mkdtempSync(join(tmpdir(), "ib-home-"));
Object.assign(process.env, {
  HOME: home,
  XDG_CONFIG_HOME: join(home, "config"),
  XDG_DATA_HOME: join(home, "data"),
  XDG_STATE_HOME: join(home, "state"),
  USBMUXD_SOCKET_ADDRESS: `UNIX:${join(home, "no-usbmuxd")}`,
  TZ: "UTC",
});
for (const name of ["IBACKUP_DIR", "IBACKUP_CONFIG", "BACKUP_PASSWORD", "BACKUP_PASSWORD_NEW", "DEBUG"]) {
  delete process.env[name];
}
// Tests use no public certificates, and reading them slows the start of every command.
delete process.env.NODE_EXTRA_CA_CERTS;

fc.configureGlobal({ seed: Number(process.env.IBACKUP_TEST_SEED ?? 1) });

afterAll(() => rmSync(home, { recursive: true, force: true }));
