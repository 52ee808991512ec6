import { readFileSync } from "node:fs";
import { describe, expect, it, vi } from "vitest";
import { DELETED_WORD, personalFiles } from "../../mocks/personal/index.js";
import { encodeAttributedBody } from "../../mocks/personal/typedstream.js";
import { openDatabase } from "../../src/core/sqlite.js";
import { lacksSamples, samplePath } from "../support/needs.js";

function bodiesByGuid(generation) {
  const { data } = personalFiles(generation).find(({ path }) => path.endsWith("sms.db"));
  const database = openDatabase(Buffer.from(data).fill(1, 18, 20));
  return new Map(database.prepare("SELECT guid, CAST(attributedBody AS TEXT) FROM message").raw().all());
}

describe("the simulated phone's personal files", () => {
  it("are the same bytes when built again", async () => {
    vi.resetModules();
    const again = (await import("../../mocks/personal/index.js")).personalFiles(1);
    const same = personalFiles(1).map(({ data }, i) => data !== again[i].data && data.equals(again[i].data));
    expect(same).toEqual(again.map(() => true));
  });

  it("gain messages, lose one and have one edited in generation 1", () => {
    const [before, after] = [bodiesByGuid(0), bodiesByGuid(1)];
    const changed = [...before].filter(([guid, body]) => after.get(guid) !== body);
    expect(changed.map(([guid, body]) => [after.has(guid), body.includes(DELETED_WORD)])).toEqual([
      [false, true],
      [true, false],
    ]);
    expect(after.size).toBeGreaterThan(before.size);
  });
});

describe.skipIf(lacksSamples())("the typedstream encoder", () => {
  const sample = (name) => readFileSync(samplePath("messages/attributed-body", name));

  it("writes plain text exactly as Messages did", () => {
    expect(encodeAttributedBody("no, should i?")).toEqual(sample("nsstring.bin"));
  });

  it("writes a voice message's attributes exactly as Messages did", () => {
    const attributes = {
      __kIMFileTransferGUIDAttributeName: "4C339597-EBBB-4978-9B87-521C0471A848",
      IMAudioTranscription: "This is a test",
      __kIMBaseWritingDirectionAttributeName: -1n,
      __kIMMessagePartAttributeName: 0n,
    };
    expect(encodeAttributedBody([{ text: "\uFFFC", attributes }])).toEqual(sample("Transcription.bin"));
  });
});
