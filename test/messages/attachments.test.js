import { cpSync, readFileSync, rmSync } from "node:fs";
import { basename, join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { flipBit, PASSWORD, payloadPath, writeBackup } from "../support/backup-fixture.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup, jsonLines } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { backupWith, CONTACTS, MUM, opened, phoneFiles, testStore } from "./support.js";

const PHOTO = "Attachments/aa/IMG.HEIC";
const MEDIA = { [PHOTO]: "still", "Attachments/aa/IMG.MOV": "moving" };
const photoIn = (folder) => payloadPath(folder, "MediaDomain", `Library/SMS/${PHOTO}`);

/** One message, with an attachment for each of these rows. */
const sending =
  (...rows) =>
  ({ db, say }) => {
    const usual = { guid: "photo", filename: `~/Library/SMS/${PHOTO}`, transfer_name: "IMG.HEIC" };
    say("Look", { guid: "message", attachments: rows.map((row) => db.addAttachment({ ...usual, ...row })) });
  };
const read = async (messages, file) =>
  Buffer.concat(await messages.createReadStream(file).toArray()).toString();

/** The content of the photo and of its video, or why it is missing. */
async function photoOf(from, options) {
  const messages = await opened(from, options);
  const [photo] = await messages.attachments();
  return photo.missing ?? `${await read(messages, photo)}, ${await read(messages, photo.liveVideo)}`;
}

async function exportedFrom(from, out, options) {
  const result = await (await opened(from, options)).export({ format: "jsonl", out });
  const files = jsonLines(readFileSync(result.path, "utf8")).flatMap(({ attachments }) => attachments);
  const contentOf = (file) => file?.exportedPath && readFileSync(join(out, file.exportedPath), "utf8");
  return { ...result, files, contents: [files[0], files[0].liveVideo].map(contentOf) };
}

describe("an attachment that a merged database has", () => {
  test.each([
    ["no path", { filename: null }],
    ["a Mac's path", { filename: "~/Library/Messages/Attachments/bb/IMG.HEIC" }],
    ["a temporary path and another guid", { guid: "other", filename: "/var/tmp/IMG.HEIC" }],
  ])("is found with its Live video where the first has %s", async (_, row) => {
    const merge = [backupWith(sending({}), { media: MEDIA })];
    expect(await photoOf(backupWith(sending(row)), { merge })).toBe("still, moving");
  });

  test("is never taken for another of the same name", async () => {
    const merge = [backupWith(sending({}, { guid: "second", filename: null }), { media: MEDIA })];
    for (const guid of ["second", "third"])
      expect(await photoOf(backupWith(sending({ guid, filename: null })), { merge })).toBe("not-downloaded");
  });

  test("is taken over an empty file, which alone is missing", async () => {
    const stub = backupWith(sending({ total_bytes: 5 }), { media: { [PHOTO]: "" } });
    expect(await photoOf(stub, { merge: [backupWith(sending({}), { media: MEDIA })] })).toBe("still, moving");
    expect(await photoOf(stub)).toBe("not-found");
  });
});

test("an attachment that has lost its row is not given the file of its namesake", async () => {
  const fill = ({ db, say }) => {
    const body = ["lost", "photo"].map((guid) => ({
      text: "\uFFFC",
      attributes: { __kIMFileTransferGUIDAttributeName: guid, __kIMFilenameAttributeName: "IMG.HEIC" },
    }));
    say(body, { attachments: [db.addAttachment({ guid: "photo", filename: `~/Library/SMS/${PHOTO}` })] });
  };
  const [message] = await (await opened(backupWith(fill, { media: MEDIA }))).list();
  expect(message.attachments).toMatchObject([
    { guid: "lost", name: "IMG.HEIC", missing: "no-record" },
    { guid: "photo", name: "IMG.HEIC", missing: null },
  ]);
});

test.each(["Messages", "SMS"])(
  "a merged phone's older snapshot gives what the first source has under another path in Library/%s",
  async (folder) => {
    const { layout, publish } = testStore();
    publish(sending({}), { media: MEDIA });
    publish(sending({}));
    const first = backupWith(sending({ filename: `~/Library/${folder}/Attachments/bb/IMG.HEIC` }));
    expect(await photoOf(first, { merge: [layout.published] })).toBe("still, moving");
  },
);

describe.each([undefined, PASSWORD])("an older snapshot (password: %s)", (password) => {
  test.each([
    ["is gone", {}],
    ["has lost its path too", { filename: null }],
  ])("gives a file that %s", async (_, row) => {
    const { layout, publish } = testStore();
    publish(({ say }) => say("Before"), { password });
    publish(sending({}), { media: MEDIA, password });
    publish(sending(row), { password });
    expect(await photoOf(layout.published, { password })).toBe("still, moving");
  });
});

test("a snapshot is unlocked only for a file that it alone has, and one that stays locked is the reason", async () => {
  const { layout, publish } = testStore();
  publish(sending({}), { media: MEDIA, password: PASSWORD });
  publish(sending({}), { media: MEDIA });
  const password = vi.fn(() => "wrong");
  expect(await photoOf(layout.published, { password })).toBe("still, moving");
  expect(password).not.toHaveBeenCalled();

  const other = testStore();
  other.publish(sending({}), { media: MEDIA, password: PASSWORD });
  other.publish(sending({}));
  expect(await photoOf(other.layout.published, { password })).toBe("locked");
  expect(await photoOf(other.layout.published, { password: PASSWORD })).toBe("still, moving");
});

test("a file that the backup lists and has lost is not blamed on iCloud", async () => {
  const backup = backupWith(sending({}), { media: MEDIA });
  rmSync(photoIn(backup));
  expect(await photoOf(backup)).toBe("unreadable");
});

test.each([undefined, PASSWORD])(
  "a database inside a backup leads to it (password: %s)",
  async (password) => {
    const backup = backupWith(sending({}), { media: MEDIA, password });
    for (const file of [payloadPath(backup, "HomeDomain", "Library/SMS/sms.db"), join(backup, "Manifest.db")])
      expect(await photoOf(file, { password })).toBe("still, moving");
  },
);

test("a database that is only kept inside a backup's folder is read itself", async () => {
  const backup = backupWith(sending({}));
  const other = payloadPath(
    backupWith(({ say }) => say("Other phone")),
    "HomeDomain",
    "Library/SMS/sms.db",
  );
  const kept = join(backup, "old phone", basename(other));
  cpSync(other, kept);
  expect(await (await opened(kept)).list()).toMatchObject([{ text: "Other phone" }]);
});

test("exporting again does not put an empty file in place of a photo", async () => {
  const [out, fill] = [scratch(), sending({ total_bytes: 5 })];
  await exportedFrom(backupWith(fill, { media: MEDIA }), out);
  const { contents } = await exportedFrom(backupWith(fill, { media: { [PHOTO]: "" } }), out);
  expect(contents).toEqual(["still", "moving"]);
});

test("exporting again keeps what only the folder still has, also under a new name of the chat", async () => {
  const out = scratch();
  await exportedFrom(backupWith(sending({}), { media: MEDIA }), out);
  for (const contacts of [CONTACTS, [{ name: "Mother", addresses: [MUM] }]]) {
    expect(await exportedFrom(backupWith(sending({ filename: null }), { contacts }), out)).toMatchObject({
      contents: ["still", "moving"],
      files: [{ missing: null, size: 5 }],
      missingAttachments: [],
      warnings: [],
    });
  }
});

describe("a decayed attachment", () => {
  const files = () => phoneFiles(sending({}), { media: MEDIA }).map((file) => ({ ...file, digest: true }));

  test("that fails the phone's digest is not exported, and the exit code says so", async () => {
    const backup = writeBackup(scratch(), files());
    flipBit(photoIn(backup), 0);
    const { code, stdout } = await ibackup(["messages", "export", backup, "--out", scratch(), "--json"]);
    expect(code).toBe(3);
    expect(JSON.parse(stdout).missingAttachments).toMatchObject([{ name: "IMG.HEIC", reason: "unreadable" }]);
  });

  test("is taken from a snapshot that has it whole", async () => {
    const { layout, publish } = testStore();
    publish(sending({}), { media: MEDIA });
    publish();
    rmSync(layout.published, { recursive: true });
    cpSync(writeBackup(scratch(), files()), layout.published, { recursive: true });
    flipBit(photoIn(layout.published), 0);
    expect(await exportedFrom(layout.published, scratch())).toMatchObject({
      contents: ["still", "moving"],
      warnings: [{ kind: "damaged-attachment" }],
    });
  });

  test("is taken from a merged backup that has it whole", async () => {
    const [backup, other] = [writeBackup(scratch(), files()), writeBackup(scratch(), files())];
    flipBit(photoIn(backup), 0);
    expect((await exportedFrom(backup, scratch(), { merge: [other] })).contents).toEqual(["still", "moving"]);
  });

  test("is noticed by the store's checksum", async () => {
    const { pull, folder } = await phoneAndStore({ personal: true, bulk: [] });
    await pull();
    const messages = await opened(folder);
    const [{ guid, storedPath }] = await messages.attachments({ missing: false, limit: 1 });
    flipBit(payloadPath(folder, "MediaDomain", storedPath.slice("~/".length)), -1);
    const { missingAttachments } = await messages.export({ format: "jsonl", out: scratch() });
    expect(missingAttachments.filter(({ reason }) => reason === "unreadable")).toMatchObject([
      { guid, explanation: expect.stringContaining("checksum") },
    ]);
  });
});
