import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import * as library from "../../src/index.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { lacksTmpfs, mountTmpfs } from "../support/volumes.js";

it.skipIf(lacksTmpfs())("every command and entrance says so when the store's disk is away", async () => {
  const disk = mountTmpfs("200m");
  const { dir, folder, phone, pull } = await phoneAndStore({}, disk.path);
  const { snapshotId: id } = await pull();
  disk.unmount();
  const [{ udid }, out] = [phone, join(scratch(), "out")];
  const lines =
    `pull; backups; snapshots; prune; status ${udid}; pin ${id}; unpin ${id} -u ${udid}; encryption on
    verify; verify --all; verify latest --repair; verify ${folder}; verify ${dir}; diff ${udid}; restore ${udid} --yes
    decrypt ${udid} --out ${out}; archive ${id} --out ${out}.tar; files list; files extract --out ${out}; files cat ${udid} a b
    messages chats; messages show ${udid} 1; messages stats ${folder}; messages search a; messages index
    messages export --format txt --out ${out}; messages forget ${udid} --all --yes`.split(/[;\n]\s*/);
  const codes = {};
  for (const line of lines) codes[line] = (await ibackup([...line.split(" "), "--dir", dir])).code;
  expect(codes).toEqual(Object.fromEntries(lines.map((line) => [line, 34])));
  for (const call of [
    () => library.listSnapshots({ dir }),
    () => library.findBackups({ dir }),
    () => library.openBackup(folder),
    () => library.verifyBackup(folder),
    () => library.openMessages(udid, { dir }),
    () => library.openMessages(folder),
    () => library.restore(folder, { udid, confirm: () => true }),
  ])
    await expect(call(), String(call)).rejects.toEqual(failure("STORE_UNAVAILABLE"));
  expect(readdirSync(dir)).toEqual([]);
});
