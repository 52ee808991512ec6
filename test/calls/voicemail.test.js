import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { describe, expect, it } from "vitest";
import { exportVoicemails, listVoicemails } from "../../dist/src/index.js";
import { buildAddressBook } from "../../mocks/personal/address-book.js";
import { voicemailFiles } from "../../mocks/personal/voicemail.js";
import { buildXmlPlist } from "../../src/plist/build.js";
import { folderOf, inHome, messagesOf, withSql } from "../people/support.js";
import { flipBit, noise, PASSWORD, payloadPath } from "../support/backup-fixture.js";
import { lacksSamples, lacksTool, samplePath } from "../support/needs.js";
import { scratch } from "../support/scratch.js";

const MUM = "+12025550101";
const at = new Date("2025-03-01T23:30:09Z");
const book = (name) =>
  inHome("AddressBook/AddressBook.sqlitedb", buildAddressBook([{ name, addresses: ["202 555 0101"] }]));

/** `replaced` has other content for some files, by name. */
const filesOf = (voicemails, replaced = {}) =>
  voicemailFiles(voicemails).map(({ data, ...file }) => ({
    ...file,
    content: replaced[basename(file.path)] ?? data,
    digest: true,
  }));
const exported = (files, options) =>
  exportVoicemails(folderOf(files), { out: join(scratch(), "out"), timeZone: "UTC", ...options });

describe("listing voicemail", () => {
  it("gives the caller, the state and the transcript, the newest first", async () => {
    const deletedAt = new Date("2025-03-05T10:00:00Z");
    const files = filesOf([
      {
        at: new Date("2025-03-02T08:00:00Z"),
        sender: null,
        duration: 4,
        heard: true,
        deletedAt,
        isRemote: true,
      },
      { at, sender: MUM, duration: 2, transcript: "Ring me" },
    ]);
    const options = { password: PASSWORD };
    const { voicemails, problems } = await listVoicemails(
      folderOf([...files, book("Mum")], options),
      options,
    );
    expect(problems).toEqual([]);
    expect(voicemails[0]).toMatchObject({
      address: null,
      name: null,
      heard: true,
      deletedAt: deletedAt.toISOString(),
      hasAudio: false,
    });
    expect(voicemails[1]).toEqual({
      id: `2025-03-01T23:30:09.000Z/${MUM}`,
      receivedAt: "2025-03-01T23:30:09.000Z",
      durationSeconds: 2,
      address: MUM,
      name: "Mum",
      heard: false,
      deletedAt: null,
      transcript: "Ring me",
      hasAudio: true,
    });
  });

  it("reads a transcript that is a plain list, and goes on past one that is neither", async () => {
    const replaced = {
      "1.transcript": buildXmlPlist({ transcriptionString: "Plain" }),
      "2.transcript": noise(99),
    };
    const files = filesOf(Array(2).fill({ at, sender: MUM, duration: 1, transcript: "-" }), replaced);
    const { voicemails, problems } = await listVoicemails(folderOf(files));
    expect(voicemails.map(({ transcript }) => transcript)).toEqual([null, "Plain"]);
    expect(voicemails[0].id).not.toBe(voicemails[1].id);
    expect(messagesOf(problems)).toEqual([expect.stringContaining("2.transcript cannot be read")]);
  });

  it.skipIf(lacksSamples())(
    "finds none in the device-made sample, and one in the schema of iOS 9",
    async () => {
      const list = (content) => listVoicemails(folderOf([inHome("Voicemail/voicemail.db", content)]));
      const sample = (path) => readFileSync(samplePath("conversations", path));
      expect(await list(sample("voicemail-ios15/voicemail.db"))).toEqual({
        voicemails: [],
        problems: [],
        warnings: [],
      });
      const table = /CREATE TABLE voicemail.*/.exec(sample("schema/voicemail-ios9.sql"));
      const old = await list(
        withSql(`${table} INSERT INTO voicemail (date, callback_num) VALUES (1400000000, '${MUM}')`),
      );
      expect(old.voicemails).toMatchObject([{ receivedAt: "2014-05-13T16:53:20.000Z", address: MUM }]);
    },
  );

  it("tells a backup without voicemail from one whose database is damaged", async () => {
    await expect(listVoicemails(folderOf([]))).rejects.toMatchObject({ code: "NOT_FOUND" });
    await expect(
      listVoicemails(folderOf(filesOf([], { "voicemail.db": noise(4096) }))),
    ).rejects.toMatchObject({ code: "BACKUP_DAMAGED" });
  });
});

describe("exporting voicemail", () => {
  it.skipIf(lacksTool("sox", "ffprobe"))(
    "gives audio of the true length, its original and its transcript",
    async () => {
      const amr = execFileSync("sox", [
        "-n",
        "-r",
        "8000",
        "-t",
        "amr-nb",
        "-",
        "synth",
        "2",
        "sine",
        "440",
        "pad",
        "0",
        "1",
      ]);
      const files = filesOf([{ at, sender: MUM, duration: 3, transcript: "Ring me" }], { "1.amr": amr });
      const { path, voicemails, problems } = await exported([...files, book("Mum")], {
        timeZone: "Europe/Paris",
      });
      const [{ audioPath, originalPath, transcriptPath }] = voicemails;
      expect([problems, audioPath]).toEqual([[], join(path, "2025-03-02 00.30.09 Mum.wav")]);
      const probed = execFileSync("ffprobe", [
        "-v",
        "error",
        "-show_entries",
        "format=duration",
        "-of",
        "csv=p=0",
        audioPath,
      ]);
      expect(Number(probed)).toBeCloseTo(3, 1);
      expect(readFileSync(originalPath)).toEqual(amr);
      expect(readFileSync(transcriptPath, "utf8")).toBe("Ring me\n");
      expect(statSync(audioPath).mtime).toEqual(at);
    },
  );

  it("keeps names inside the folder and apart, and one bad recording costs only itself", async () => {
    const each = { at, sender: MUM, duration: 1 };
    const files = filesOf([each, each, each, { ...each, isRemote: true }], { "2.amr": noise(500) });
    const { path, problems, warnings } = await exported([...files, book("../../a\\b:")]);
    const stem = "2025-03-01 23.30.09 .._.._a_b_";
    expect(readdirSync(path, { recursive: true }).sort()).toEqual(
      [
        ".ibackup-export",
        `${stem}.wav`,
        `${stem} (3).wav`,
        "originals",
        ...["", " (2)", " (3)"].map((n) => join("originals", `${stem}${n}.amr`)),
      ].sort(),
    );
    expect(messagesOf(problems)).toEqual([expect.stringMatching(/2\.amr cannot be read .*kept as/)]);
    expect(messagesOf(warnings)).toEqual([expect.stringContaining("1 voicemail has no recording")]);
  });

  it.each([
    ["row", (bytes) => withSql("DELETE FROM voicemail", bytes), 0],
    ["database", () => noise(4096), 1],
  ])("saves a recording whose %s is lost", async (_, spoil, problemCount) => {
    const files = filesOf([{ at, sender: MUM, duration: 1, transcript: "Ring me" }]).map((file) =>
      file.path.endsWith(".db") ? { ...file, content: spoil(file.content) } : file,
    );
    const { path, voicemails, problems, warnings } = await exported([
      ...files,
      inHome("Voicemail/Greeting.amr", "x"),
    ]);
    expect(voicemails).toMatchObject([
      { receivedAt: null, transcript: "Ring me", audioPath: join(path, "Undated 1 Unknown caller.wav") },
    ]);
    expect(problems).toHaveLength(problemCount);
    expect(messagesOf(warnings)).toEqual([expect.stringContaining("1 recording is not in the phone's list")]);
  });

  it("replaces neither a whole recording with a damaged one, nor a file of the user's", async () => {
    const backup = folderOf(filesOf([{ at, sender: MUM, duration: 1 }]));
    const out = scratch();
    const [{ originalPath, audioPath }] = (await exportVoicemails(backup, { out })).voicemails;
    const whole = readFileSync(originalPath);
    flipBit(payloadPath(backup, "HomeDomain", "Library/Voicemail/1.amr"), 10);
    expect((await exportVoicemails(backup, { out })).problems).toMatchObject([{ kind: "digest-mismatch" }]);
    expect(readFileSync(originalPath)).toEqual(whole);
    writeFileSync(audioPath, "mine");
    await expect(exportVoicemails(backup, { out })).rejects.toMatchObject({ code: "OUTPUT_EXISTS" });
  });
});
