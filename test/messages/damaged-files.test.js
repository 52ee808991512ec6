import { readFileSync, truncateSync, writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { checksumFileIn, recordFolder } from "../../src/store/records.js";
import { flipBit, PASSWORD, payloadPath, writeBackup } from "../support/backup-fixture.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { opened, phoneFiles } from "./support.js";

const smsIn = (folder) => payloadPath(folder, "HomeDomain", "Library/SMS/sms.db");
const kinds = async (folder, options) => (await opened(folder, options)).warnings().map(({ kind }) => kind);
const hello = () => phoneFiles(({ say }) => say("hello"));

describe("messages of a backup", () => {
  it("that is unfinished have a warning of their own kind", async () => {
    expect(await kinds(writeBackup(scratch(), hello(), { state: "moving" }))).toEqual(["unfinished-backup"]);
  });

  it("whose sms.db is emptied are not exported as none with exit code 0", async () => {
    const folder = writeBackup(scratch(), hello());
    truncateSync(smsIn(folder));
    expect(await ibackup(["messages", "export", folder, "--format", "txt", "--out", "-"])).toMatchObject({
      code: 3,
      stderr: expect.stringMatching(/Messages may be wrong or missing: .*sms\.db/),
    });
  });

  it.each([undefined, PASSWORD])("are held against the store's checksum (password: %s)", async (password) => {
    const { pull, folder, layout, snapshots } = await phoneAndStore({ personal: true, bulk: [], password });
    await pull();
    expect(await kinds(folder, { password })).toEqual([]);
    const list = checksumFileIn(recordFolder(layout, snapshots()[0].id));
    const lines = readFileSync(list, "utf8");
    // With the list changed and the file sound, the phone's digest cannot be what notices.
    writeFileSync(list, lines.replace(/^[0-9a-f]{64}(?=.*3d0d7e5f)/m, "0".repeat(64)));
    expect(await kinds(folder, { password })).toEqual(["damaged-database"]);
    truncateSync(list);
    expect(await kinds(folder, { password })).toEqual(["unusable-checksums"]);
  });

  it("with a changed letter are said to be damaged by a search that reads them", async () => {
    const { pull, folder } = await phoneAndStore({ personal: true, bulk: [] });
    await pull();
    flipBit(smsIn(folder), readFileSync(smsIn(folder)).indexOf("streamtyped") + 80);
    const { stderr } = await ibackup(["messages", "search", folder, "a"]);
    expect(stderr).toMatch(/Messages may be wrong or missing: .*sms\.db differs/);
  });
});
