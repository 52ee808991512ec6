import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { replyTo, tapback } from "../../../mocks/personal/payloads.js";
import { pack, unpack } from "../../../src/messages/export/html/packed-message.js";
import { openView } from "../../../src/messages/open/open-view.js";
import { scratch } from "../../support/scratch.js";
import { database, exported, filesIn, hostileDatabase, phoneBackup, photo } from "./fixtures.js";

describe("an HTML export that is large enough for a second thread", () => {
  const large = database((start) => {
    for (const { chat, them } of [start("+12025550101"), start("+12025550102", "Team")]) {
      const first = chat.say(them, "Who is coming?");
      for (let i = 0; i < 10_000; i++) chat.say(i % 3 ? them : undefined, `Café <${i}> 🎂`);
      chat.say(them, "Liked", tapback(first, "👍"));
      chat.say(undefined, "I am", replyTo(first));
      chat.send(them, photo("pitch.png"));
    }
  });
  const contentsOf = ({ out }) =>
    filesIn(out)
      .filter((path) => /^(chats|search|assets|attachments|index)/.test(path))
      .map((path) => [path, readFileSync(join(out, path), "latin1")]);

  it("has the same files as one made without", async () => {
    const timeZone = "Asia/Kolkata";
    const threaded = await exported(large, "html", { timeZone });
    // With a filter by date, the size is not known beforehand.
    const plain = await exported(large, "html", { timeZone, filter: { since: new Date("2001-01-02") } });
    expect(threaded.result).toMatchObject({ messages: 20_006, attachments: 2 });
    expect(contentsOf(threaded)).toEqual(contentsOf(plain));
  });

  it("can be cancelled, and leaves no unfinished file", async () => {
    const controller = new AbortController();
    const out = join(scratch(), "out");
    const onProgress = ({ messages }) => messages > 15_000 && controller.abort();
    await expect(
      exported(large, "html", { out, signal: controller.signal, onProgress }),
    ).rejects.toMatchObject({
      code: "CANCELLED",
    });
    expect(filesIn(out).filter((path) => path.endsWith(".tmp"))).toEqual([]);
  });

  it("does not replace a page that the user changed", async () => {
    const { out, read } = await exported(large, "html");
    const page = filesIn(out).find((path) => path.endsWith("2.html"));
    writeFileSync(join(out, page), "mine");
    await expect(exported(large, "html", { out })).rejects.toMatchObject({ code: "OUTPUT_EXISTS" });
    expect(read(page)).toBe("mine");
  });
});

describe("a message that is packed for another thread", () => {
  it("comes out as it went in, whether plain or not", async () => {
    const messages = [];
    for (const location of [{ path: phoneBackup() }, { database: hostileDatabase() }]) {
      const source = await openView(location);
      for await (const batch of source.messages(undefined)) messages.push(...batch);
      source.close();
    }
    const packed = messages.map(pack);
    expect(new Set(packed.map(Array.isArray))).toEqual(new Set([true, false]));
    expect(structuredClone(packed).map(unpack)).toEqual(messages);
  });
});
