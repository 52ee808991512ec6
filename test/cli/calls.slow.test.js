import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { buildAddressBook } from "../../mocks/personal/address-book.js";
import { buildCallHistory, buildWhatsAppCalls, CALL_HISTORY } from "../../mocks/personal/calls.js";
import { voicemailFiles } from "../../mocks/personal/voicemail.js";
import { folderOf, inHome } from "../people/support.js";
import { noise, PASSWORD } from "../support/backup-fixture.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const at = new Date("2025-03-01T12:00:00Z");
const MUM = "+12025550101";

it("reads the only phone of a store without its name, and Apple's calls once it encrypts", async () => {
  const { dir, pull } = await phoneAndStore({ personal: true, password: PASSWORD });
  await pull({ password: PASSWORD });
  const run = (...args) => ibackup(args, { env: { IBACKUP_DIR: dir, BACKUP_PASSWORD: PASSWORD } });
  const { code, stdout, stderr } = await run("calls", "list", "--json");
  expect([code, stderr]).toEqual([0, expect.stringMatching(/^Using the backup of [^\n]*\n$/)]);
  const calls = JSON.parse(stdout).map(({ service, name }) => `${service}: ${name}`);
  expect(calls.filter((call) => !call.startsWith("WhatsApp"))).toEqual([
    "FaceTime: Mum, Dad",
    "Phone: Grandma",
    "Phone: Coach",
    "Phone: Mum",
  ]);
  const out = scratch();
  expect((await run("voicemail", "export", "latest", "--out", out)).stdout).toContain(
    "2 recordings and 1 transcript",
  );
  expect(existsSync(join(out, "2025-05-30 18.05.00 Grandma.wav"))).toBe(true);
});

it("says what a messages-only copy lacks, and takes calls from the backup once there is one", async () => {
  const { dir, phone, pull } = await phoneAndStore({ personal: true });
  const run = (...args) => ibackup([...args, phone.udid, "--dir", dir]);
  await pull({ only: "messages" });
  expect((await run("contacts", "export", "--out", "-")).stdout.match(/^PHOTO/gm)).toHaveLength(2);
  expect(await run("calls", "list")).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("WhatsApp video"),
    stderr: expect.stringContaining("messages-only copy, which keeps no Phone or FaceTime calls"),
  });
  expect(await run("voicemail", "list")).toMatchObject({
    code: 40,
    stderr: expect.stringContaining("messages-only copy, which keeps no voicemail"),
  });
  await pull();
  await pull({ only: "messages" });
  expect(await run("calls", "list")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/2025-06-03 19:30 +incoming +5:12 +Dad +\+12025550102 +WhatsApp/),
    stderr: expect.stringMatching(/only the phone's messages were pulled.*only into an encrypted backup/s),
  });
});

it("says of an unencrypted backup why it has no calls, and never that there were none", async () => {
  const domain = "AppDomainGroup-group.net.whatsapp.WhatsApp.shared";
  const backup = folderOf([{ domain, path: "CallHistory.sqlite", content: buildWhatsAppCalls([]) }]);
  expect(await ibackup(["calls", "list", backup])).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^Warning: .*only into an encrypted backup.*\n$/),
  });
  expect((await ibackup(["calls", "list", backup, "--out", join(scratch(), "calls.json")])).code).toBe(2);
});

it("writes CSV in which no cell is a formula or holds a control character, and exits with 3 for damage", async () => {
  const backup = folderOf([
    { ...CALL_HISTORY, content: buildCallHistory([{ at, people: [MUM], seconds: 65.4 }]) },
    inHome(
      "AddressBook/AddressBook.sqlitedb",
      buildAddressBook([{ name: '=SUM("1,2")\x1b', addresses: [MUM] }]),
    ),
    ...voicemailFiles([{ at, sender: MUM, duration: 1, transcript: "@home\nnow" }]).map((file) => ({
      ...file,
      content: file.data,
    })),
    inHome("CallHistoryDB/CallHistoryTemp.storedata", noise(4096)),
  ]);
  const csv = (command, ...how) => ibackup([command, "list", backup, ...how, "--timezone", "Asia/Tokyo"]);
  const out = join(scratch(), "voicemail.csv");
  const [calls, voicemail] = [await csv("calls", "--format", "CSV"), await csv("voicemail", "--out", out)];
  expect([calls.code, voicemail.code]).toEqual([3, 0]);
  expect(calls.stdout).toMatch(/^\uFEFF"Date",/);
  expect(calls.stdout).toContain(
    `\r\n"2025-03-01 21:00:00","Asia/Tokyo","Incoming","No","65","'=SUM(""1,2"")\\u001b","'${MUM}","Phone","No",`,
  );
  expect(readFileSync(out, "utf8")).toContain(`,"'@home\nnow",`);
});
