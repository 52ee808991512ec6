import { truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { verifyBackup } from "../../src/jobs/verify.js";
import { checksumFileIn, recordFolder } from "../../src/store/records.js";
import { phoneFiles } from "../messages/support.js";
import { payloadPath, writeBackup } from "../support/backup-fixture.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";

it("a database that is shorter than its own header says is named, and a compacted one is not", async () => {
  const [{ content }] = phoneFiles(({ say }) => say("hello"));
  const file = { domain: "AppDomain-com.example", path: "Chats.sqlite", content, size: content.length * 2 };
  const folder = writeBackup(scratch(), [file]);
  expect((await verifyBackup(folder)).warnings).toEqual([]);
  truncateSync(payloadPath(folder, file.domain, file.path), content.length - 4096);
  expect((await verifyBackup(folder)).warnings).toMatchObject([{ kind: "size-mismatch", path: file.path }]);
});

it("a cut database is named also where the manifest lists it as smaller", async () => {
  const [{ content }] = phoneFiles(({ say }) => say("hello"));
  const file = { domain: "AppDomain-com.example", path: "Chats.sqlite", content, size: 4096 };
  const folder = writeBackup(scratch(), [file]);
  truncateSync(payloadPath(folder, file.domain, file.path), content.length - 4096);
  expect((await verifyBackup(folder)).warnings).toMatchObject([{ kind: "size-mismatch", path: file.path }]);
});

it("an archive of a snapshot whose checksums are damaged is packed, with exit code 3", async () => {
  const { pull, folder, layout, snapshots } = await phoneAndStore();
  await pull();
  truncateSync(checksumFileIn(recordFolder(layout, snapshots()[0].id)));
  const { code, stdout } = await ibackup(["archive", folder, "--out", join(scratch(), "a.tar"), "--json"]);
  expect([code, JSON.parse(stdout)]).toMatchObject([3, { parts: [{}], problems: [{ kind: "bad-store" }] }]);
});
