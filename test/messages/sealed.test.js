import { createDecipheriv, pbkdf2Sync } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Unlocker } from "../../src/backup/keys/unlocker.js";
import { openDatabase } from "../../src/core/sqlite.js";
import { changeEncryption } from "../../src/jobs/backup-settings.js";
import { indexAfterPull } from "../../src/jobs/message-index/client.js";
import { importMessages } from "../../src/jobs/message-index/import.js";
import { updateIndex } from "../../src/jobs/message-index/update.js";
import { check } from "../../src/messages/index/check.js";
import { keptOnDisk } from "../../src/messages/index/kept-files.js";
import { writeIndex } from "../../src/messages/index/write-index.js";
import { payloadPath } from "../support/backup-fixture.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { ibackup, inTerminal, lacksTerminal, run } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { backupWith, contentOf, opened, testStore, texts, withPhoto } from "./support.js";

const password = "secret";

/** The files below these folders in which a message, a name, a number or a picture can be read. */
const readableIn = (...folders) =>
  folders
    .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => join(folder, name)))
    .filter(
      (path) =>
        statSync(path).isFile() &&
        /Zqx [a-z]{4}|Coach|2025550101|IMG\.jpeg/i.test(readFileSync(path, "latin1")),
    );

async function sealedStore() {
  const store = testStore();
  for (const text of ["Zqx gone", "Zqx here"]) {
    store.publish(...withPhoto(text, { password }));
    await updateIndex(store.layout, { password });
  }
  rmSync(store.layout.snapshots, { recursive: true });
  const history = async (options = { password }) =>
    texts(await (await opened(store.layout.published, { ...options, history: true })).search("zqx")).sort();
  return { ...store, history };
}

test("an encrypted backup's history is kept, with the phone's own ciphertext and nothing readable", async () => {
  const { layout, history } = await sealedStore();
  expect([await history(), readableIn(layout.store)]).toEqual([["Zqx gone", "Zqx here"], []]);
  expect([...keptOnDisk(layout.messageIndex)].map(([, path]) => readFileSync(path))).toContainEqual(
    readFileSync(payloadPath(layout.published, "MediaDomain", "Library/SMS/Zqx here/IMG.jpeg")),
  );
});

test("the documented steps open it without ibackup", async () => {
  const file = readFileSync((await sealedStore()).layout.messageIndex);
  const start = file.indexOf("\n", file.indexOf("\n") + 1) + 1;
  const header = JSON.parse(file.toString("utf8", file.indexOf("\n"), start));
  const keybag = Buffer.from(header.keybag, "base64");
  const field = (tag) =>
    keybag.subarray(keybag.indexOf(tag) + 8).subarray(0, keybag.readUInt32BE(keybag.indexOf(tag) + 4));
  const first = pbkdf2Sync(password, field("DPSL"), field("DPIC").readUInt32BE(), 32, "sha256");
  const wrapping = pbkdf2Sync(first, field("SALT"), field("ITER").readUInt32BE(), 32, "sha1");
  const key = createDecipheriv("id-aes256-wrap", wrapping, Buffer.alloc(8, 0xa6)).update(field("WPKY"));
  const decipher = createDecipheriv("aes-256-gcm", key, Buffer.from(header.nonce, "base64"));
  decipher.setAAD(file.subarray(0, start)).setAuthTag(file.subarray(-16));
  const database = openDatabase(
    Buffer.concat([decipher.update(file.subarray(start, -16)), decipher.final()]),
  );
  expect(database.prepare("SELECT count(*) FROM messages").pluck().get()).toBe(2);
});

test.each([
  ["the database", (bytes) => bytes.length - 5000],
  ["the tag", (bytes) => bytes.length - 1],
  ["the notes", (bytes) => bytes.indexOf('"version"') + 11],
])("a changed bit in %s shows, to a reader and to a check without the password", async (_, place) => {
  const { layout, history } = await sealedStore();
  const bytes = readFileSync(layout.messageIndex);
  bytes[place(bytes)] ^= 1;
  writeFileSync(layout.messageIndex, bytes);
  await expect(history()).rejects.toEqual(failure("MALFORMED_DATA", "altered"));
  expect((await check(layout)).status).toBe("damaged");
});

test("being killed in a write leaves nothing readable, and the index as it was", async () => {
  const { layout, publish, history } = await sealedStore();
  publish(...withPhoto("Zqx more", { password }));
  const temporary = scratch();
  const script = `
    const { updateIndex } = await import("#built/src/jobs/message-index/update.js");
    const onProgress = (messages) => messages > 0 && process.kill(process.pid, "SIGKILL");
    await updateIndex(JSON.parse(process.argv[1]), { password: "${password}", onProgress });`;
  const { signal } = await run(
    process.execPath,
    ["--input-type=module", "-e", script, JSON.stringify(layout)],
    {
      env: { TMPDIR: temporary },
    },
  );
  expect([signal, readableIn(layout.store), readdirSync(temporary)]).toEqual(["SIGKILL", [], []]);
  expect((await check(layout)).status).toBe("sound");
  expect(await indexAfterPull(layout, { password })).toMatchObject({ added: 1, history: 2 });
  expect(await history()).toHaveLength(3);
});

test("sealing removes what a killed write of the plain index left", async () => {
  const { layout, publish } = testStore();
  publish(({ say }) => say("Zqx plain", { guid: "PLAIN" }));
  await updateIndex(layout, {});
  // So early a journal is not yet one that SQLite plays back or removes.
  const script = `
    const { writeIndex } = await import("#built/src/messages/index/write-index.js");
    await writeIndex(JSON.parse(process.argv[1]), async (index) => {
      index.exec("UPDATE messages SET sender = 'x'");
      process.kill(process.pid, "SIGKILL");
    });`;
  await run(process.execPath, ["--input-type=module", "-e", script, JSON.stringify(layout)]);
  mkdirSync(join(layout.state, "messages.files"));
  writeFileSync(join(layout.state, "messages.files", "draft"), "Half a picture of Zqx");
  publish(({ say }) => say("Zqx here"), { password });
  rmSync(layout.snapshots, { recursive: true });
  expect(readableIn(layout.store)).toContain(`${layout.messageIndex}-journal`);
  expect(await updateIndex(layout, { password })).toMatchObject({ sealed: true, history: 1 });
  expect([readableIn(layout.store), await check(layout)]).toEqual([[], { status: "sound" }]);
});

test("a plain index that its owner asked for goes on as it is, until it is sealed with its attachments", async () => {
  const { layout, publish } = testStore();
  publish(...withPhoto("Zqx plain"));
  await updateIndex(layout, {});
  await writeIndex(layout, async (index) =>
    index.exec("INSERT INTO state VALUES ('keeps-encrypted', 'yes')"),
  );
  publish(...withPhoto("Zqx here", { password }));
  rmSync(layout.snapshots, { recursive: true });
  expect(await indexAfterPull(layout, { password })).toMatchObject({ added: 1, sealed: false });
  expect(readableIn(layout.store)).toHaveLength(3);
  const sealing = ["messages", "index", layout.published, "--seal"];
  expect(await ibackup(sealing, { env: { BACKUP_PASSWORD: password } })).toMatchObject({
    code: 0,
    stderr: expect.not.stringContaining("unencrypted"),
  });
  expect(readableIn(layout.store)).toEqual([]);
  const messages = await opened(layout.published, { password, history: true });
  expect(await contentOf(messages, await messages.attachment("Zqx plain photo"))).toBe(
    "Picture of Zqx plain",
  );
});

test("an import of plain and encrypted sources into an empty store is sealed", async () => {
  const store = scratch();
  const sources = [
    backupWith(...withPhoto("Zqx plain")),
    backupWith(...withPhoto("Zqx locked", { password })),
  ];
  const result = await importMessages(
    sources.map((path) => ({ path })),
    { store, unlocker: new Unlocker(password) },
  );
  expect([result.sealed, readableIn(store)]).toEqual([true, []]);
  await expect(opened("latest", { dir: store })).rejects.toEqual(
    failure("PASSWORD_REQUIRED", "message index"),
  );
  const messages = await opened("latest", { dir: store, password });
  expect(await contentOf(messages, await messages.attachment("Zqx plain photo"))).toBe(
    "Picture of Zqx plain",
  );
});

test("changing the password rewraps its key", async () => {
  const world = await phoneAndStore({ personal: true, password, bulk: { count: 0, size: 0 } });
  await world.pull({ index: true, password });
  const passwords = async () => ({ oldPassword: password, newPassword: "new" });
  expect(await changeEncryption("change", { dir: world.dir, passwords })).toMatchObject({
    index: "new-password",
  });
  const open = (given) => writeIndex(world.layout, async () => "opened", { unlocker: new Unlocker(given) });
  await expect(open(password)).rejects.toEqual(failure("WRONG_PASSWORD"));
  expect(await open("new")).toBe("opened");
});

test.skipIf(lacksTerminal())(
  "after a change made elsewhere it is kept, and the old password is asked for once",
  async () => {
    const { layout, publish, history } = await sealedStore();
    const before = readFileSync(layout.messageIndex);
    publish(...withPhoto("Zqx later", { password: "new" }));
    await expect(indexAfterPull(layout, { password: "new" })).rejects.toMatchObject({
      code: "WRONG_PASSWORD",
      hint: expect.stringContaining("ibackup messages index"),
    });
    expect(readFileSync(layout.messageIndex).equals(before)).toBe(true);
    const plainly = await opened(layout.published, { password: "new" });
    expect([texts(await plainly.search("zqx")), plainly.warnings()]).toMatchObject([
      ["Zqx later"],
      [{ kind: "unusable-index" }],
    ]);

    const search = ["messages", "search", layout.published, "zqx", "--history"];
    const asked = await inTerminal(search, [[/Password of the message index/, password]], {
      BACKUP_PASSWORD: "new",
    });
    expect([asked.code, asked.stdout]).toEqual([0, expect.stringContaining("Zqx gone")]);
    expect(await history({ password: "new" })).toHaveLength(3);
  },
);
