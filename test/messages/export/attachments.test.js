import { readFileSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { Readable } from "node:stream";
import { describe, expect, it } from "vitest";
import { landscape } from "../../../mocks/personal/landscape.js";
import { lacksSamples, samplePath } from "../../support/needs.js";
import { jsonLines } from "../../support/run.js";
import { database, exported, filesIn, phoneBackup, photo } from "./fixtures.js";

const sending = (...files) =>
  database((start) => {
    const { chat, them } = start("+12025550101");
    for (const file of files) chat.send(them, file);
  });

async function copiesOf(from, options) {
  const done = await exported(from, "jsonl", options);
  return {
    ...done,
    copies: jsonLines(done.read("messages.jsonl")).flatMap((message) => message.attachments),
  };
}

describe("attachments", () => {
  it("with equal names stay apart, under names that no filter changes, dated as sent", async () => {
    const from = sending(photo("IMG.PNG", 0), photo("IMG.PNG", 1), photo("img.png", 2));
    const { out, copies } = await copiesOf(from);
    const paths = copies.map(({ exportedPath }) => join(out, exportedPath));
    expect(paths.map((path, i) => readFileSync(path).equals(landscape(i)))).toEqual([true, true, true]);
    expect(statSync(paths[1]).mtime).toEqual(new Date("2025-01-01T12:01Z"));
    const later = await copiesOf(from, { filter: { since: new Date("2025-01-01T12:01Z") } });
    expect(later.copies).toEqual(copies.slice(1));
  });

  it("get the extension of their content, and markup that of plain text", async () => {
    const file = (name, text) => ({ name, mimeType: null, data: Buffer.from(text) });
    const { copies } = await copiesOf(
      sending(
        photo("wrong.heic"),
        photo("bare"),
        file("page.HTML", "hello <script>"),
        file("nameless", "\uFEFF <html>"),
        file("notes.docx", "PK"),
        file("empty.pdf", ""),
      ),
    );
    expect(copies.map(({ exportedPath }) => basename(exportedPath).replace(/-\w{10}/, ""))).toEqual([
      "wrong.png",
      "bare.png",
      "page.HTML.txt",
      "nameless.txt",
      "notes.docx",
      "empty.pdf",
    ]);
  });

  it("that are missing are listed with the reason, also when none are copied", async () => {
    const { out, read, result } = await exported(phoneBackup(), "html", { attachments: false });
    expect(result.missingAttachments).toMatchObject([{ name: "IMG_1962.HEIC", reason: "not-found" }]);
    expect(read("_report.txt")).toMatch(/2025-06-08 10:33:00 {2}Grandma {2}IMG_1962.HEIC: .*iCloud/);
    expect(filesIn(out).filter((path) => path.startsWith("attachments"))).toEqual([]);
    expect(read("chats/Family/1.html")).toContain("IMG_0001.PNG");
  });

  it("that fail halfway are listed, and leave no part of a file", async () => {
    async function* failing() {
      yield landscape(0);
      throw new Error("bad sector");
    }
    const alter = (source) => {
      const read = source.readAttachment.bind(source);
      source.readAttachment = (file) => (file.name === "bad.png" ? Readable.from(failing()) : read(file));
    };
    const { out, result } = await exported(sending(photo("bad.png"), photo("good.png")), "html", { alter });
    expect(result).toMatchObject({
      messages: 2,
      attachments: 1,
      missingAttachments: [
        { name: "bad.png", reason: "unreadable", explanation: "could not be read (bad sector)" },
      ],
    });
    expect(filesIn(join(out, "attachments"))).toEqual([expect.stringContaining("good")]);
  });
});

describe.skipIf(lacksSamples())("converting HEIC", () => {
  it("adds a JPEG, keeps the original, and passes over a broken photo", async () => {
    const data = readFileSync(samplePath("messages/heic/tennisballs.heic"));
    const from = sending(
      { name: "broken.heic", mimeType: "image/heic", data: data.subarray(0, 600) },
      { name: "mislabelled.jpg", mimeType: "image/jpeg", data },
    );
    const { out, copies, result } = await copiesOf(from, { convertHeic: true });
    expect(copies[0].convertedPath).toBeUndefined();
    expect(result.warnings).toMatchObject([
      { kind: "unconverted-attachment", messageGuid: copies[0].messageGuid },
    ]);
    expect(readFileSync(join(out, copies[1].exportedPath)).equals(data)).toBe(true);
    expect(readFileSync(join(out, copies[1].convertedPath)).toString("hex", 0, 3)).toBe("ffd8ff");
  });
});
