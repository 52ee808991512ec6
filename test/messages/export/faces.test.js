import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { landscape } from "../../../mocks/personal/landscape.js";
import { openDatabase } from "../../../src/core/sqlite.js";
import { buildBinaryPlist } from "../../../src/plist/build.js";
import { onlyPrograms, saved } from "../../convert/media.js";
import { lacksSamples, samplePath } from "../../support/needs.js";
import { scratch } from "../../support/scratch.js";
import { MUM, messagesWith, opened } from "../support.js";
import { database, exported, filesIn, phoneBackup, photo } from "./fixtures.js";

/** The content of each picture that a page shows as an avatar, the heading's first. */
const avatarsOn = (out, page) =>
  [...readFileSync(join(out, page), "utf8").matchAll(/class="avatar[^>]*><img src="([^"]+)"/g)].map(
    ([, url]) => readFileSync(join(out, dirname(page), url)),
  );

async function siteOf(messages, options) {
  const out = scratch();
  await messages.export({ format: "html", out, ...options });
  return out;
}

describe("a group's avatar", () => {
  const [SET, REMOVE] = [1, 2];
  const media = {
    old: landscape(0),
    new: landscape(1),
    named: landscape(2),
    page: "<script>",
    heic: "\0\0\0\x0cftypheic",
  };
  media.jpeg = Buffer.from("ffd8ffdbffd9", "hex");
  const named = (guid) => buildBinaryPlist({ groupPhotoGuid: guid });

  it.each([
    ["the photo that the chat names", named("named"), ["new"], "named"],
    ["the latest that was set", null, ["old", "new"], "new"],
    ["the latest that was set, if the named one is gone", named("gone"), ["new"], "new"],
    ["the latest that was set, if the properties are damaged", Buffer.from("bplist00?"), ["new"], "new"],
    ["a copy that browsers show, if it is HEIC", null, ["heic"], "jpeg"],
    ["none after a removal", null, ["old", null], undefined],
    ["none if the file is no picture", named("page"), [], undefined],
    ["none if the path leads outside", named("outside"), [], undefined],
  ])("is %s", async (_, properties, events, expected) => {
    onlyPrograms({ "heif-convert": `cp ${saved(media.jpeg)} output.jpg` });
    const fill = ({ db, say, mum }) => {
      const chat = db.addChat({
        members: [mum],
        identifier: "chat2",
        groupName: "Club",
        columns: { properties },
      });
      const add = (guid, path = guid) => db.addAttachment({ guid, filename: `~/Library/SMS/${path}` });
      for (const name of ["named", "page", "gone"]) add(name);
      add("outside", "../SMS/../../named");
      say("Hello", { chat });
      for (const name of events) {
        const columns = { item_type: 3, group_action_type: name ? SET : REMOVE };
        say(undefined, { chat, columns, attachments: name ? [add(name)] : [] });
      }
    };
    const out = await siteOf(await messagesWith(fill, { media }));
    expect(avatarsOn(out, "chats/Club/1.html")).toEqual(expected ? [media[expected]] : []);
  });

  it("is read from an encrypted backup, also among several, and is left out with the attachments", async () => {
    const messages = await opened(phoneBackup({ password: "pw" }), {
      password: "pw",
      merge: [phoneBackup()],
    });
    expect(avatarsOn(await siteOf(messages), "chats/Family/1.html")[0]).toEqual(landscape(3));
    expect(filesIn(await siteOf(messages, { attachments: false })).join()).not.toMatch(/avatars|gallery/);
  });
});

describe("a person's avatar", () => {
  const card = (name, number, picture) =>
    `BEGIN:VCARD\nVERSION:3.0\nFN:${name}\nTEL:${number}\nPHOTO;ENCODING=b:${landscape(picture).toString("base64")}\nEND:VCARD\n`;
  async function withCards(...cards) {
    const contacts = join(scratch(), "cards.vcf");
    writeFileSync(contacts, cards.join(""));
    const from = database((start) => {
      const { chat, them } = start(MUM, "Club");
      chat.say(them, "In the group");
      const direct = start("+12025550102");
      direct.chat.say(direct.them, "Alone");
    });
    return siteOf(await opened(from, { contacts }));
  }

  it("is their card's photo, though another card has their name", async () => {
    const out = await withCards(card("Sam", "(202) 555-0101", 0), card("Sam", "202 555 0102", 1));
    expect(avatarsOn(out, "chats/Club/1.html")).toEqual([landscape(0)]);
    expect(avatarsOn(out, "chats/Sam/1.html")).toEqual([landscape(1)]);
    expect(avatarsOn(out, "index.html")).toEqual([landscape(1)]);
  });

  it("is nobody's face when two people share the number", async () => {
    const out = await withCards(card("Ann", "202 555 0102", 0), card("Bob", "202 555 0102", 1));
    expect(avatarsOn(out, "chats/Ann or Bob/1.html")).toEqual([]);
  });

  it.skipIf(lacksSamples())("is the square that a real phone keeps", async () => {
    const from = database((start) => {
      for (const address of ["3@example.com", "4@example.com", "7@example.com"])
        start(address).chat.say(undefined, "Hello");
    });
    for (const folder of [
      samplePath("messages/addressbook"),
      samplePath("conversations/contact-photos-ios15"),
    ])
      for (const name of readdirSync(folder))
        writeFileSync(join(dirname(from), name), readFileSync(join(folder, name)));
    // The cards with pictures have no address. Card 7 claims a picture, and has none.
    openDatabase(join(dirname(from), "AddressBook.sqlitedb"))
      .exec(`DROP TABLE ABMultiValue; CREATE TABLE ABMultiValue AS
        SELECT ROWID AS record_id, 4 AS property, ROWID || '@example.com' AS value FROM ABPerson`)
      .close();
    const digests = avatarsOn((await exported(from, "html")).out, "index.html").map((data) =>
      createHash("sha256").update(data).digest("hex").slice(0, 16),
    );
    expect(digests.sort()).toEqual(["12beebab8fa0be5d", "cfd2375a91dfc95f"]);
  });
});

describe("a filtered sender", () => {
  it.each([
    ["an unknown sender", true, [["+12025550150", 1]]],
    ["a tagged number", true, [["55501(smsfp)", 0]]],
    [
      "a sender whose threads are all marked",
      true,
      [
        ["55501(smsft_rm)", 0],
        ["55501", 2],
      ],
    ],
    [
      "a sender with a thread in the main list",
      false,
      [
        ["55501(filtered)", 2],
        ["55501", 0],
      ],
    ],
    ["someone in the address book", false, [["(202) 555-0177(filtered)", 1]]],
    ["a name that ends in brackets", false, [["Bank(UK)", 0]]],
  ])("%s: %s", async (_, isFiltered, threads) => {
    const fill = ({ db, say }) => {
      for (const [identifier, is_filtered] of threads) {
        const from = db.addHandle(identifier, "SMS");
        say("Hello", { from, chat: db.addChat({ members: [from], identifier, columns: { is_filtered } }) });
      }
    };
    const messages = await messagesWith(fill, { contacts: [{ name: "Aunt", addresses: ["202 555 0177"] }] });
    expect(messages.chats()).toMatchObject([{ isFiltered }]);
  });

  it("is listed after the others however new, and is marked in each format with headings", async () => {
    const from = database((start) => {
      start(MUM).chat.say(undefined, "Hello");
      const { chat, them } = start("55501(smsfp)");
      chat.on("2026-01-01");
      chat.say(them, "Sale!");
    });
    const { read } = await exported(from, "html");
    expect(read("index.html")).toMatch(/Hello.*<details class="filtered"><summary>1 filtered sender.*Sale!/s);
    expect(read("chats/55501/1.html")).toContain("Filtered sender");
    expect((await exported(from, "txt")).read("55501.txt")).toContain("=== 55501 ===\n(Filtered sender)\n");
    const { chats } = JSON.parse((await exported(from, "json")).read("messages.json"));
    expect(chats.map((chat) => chat.isFiltered)).toEqual([true, false]);
  });
});

it("a gallery has a conversation's pictures by month, each with a link to its page", async () => {
  const from = database((start) => {
    const { chat, them } = start(MUM);
    chat.send(them, photo("first.png"));
    chat.send(them, { name: "absent.png", mimeType: "image/png" });
    chat.send(them, { name: "notes.txt", mimeType: "text/plain", data: Buffer.from("notes") });
    for (let i = 0; i < 1000; i++) chat.say(them, "Words");
    chat.on("2025-03-02T12:00Z");
    chat.send(undefined, photo("second.png", 1));
  });
  const page = (await exported(from, "html")).read(`chats/${MUM}/gallery.html`);
  expect(
    [...page.matchAll(/(?:<h2>|alt="|class="caption" href=")([^"<]+)/g)].map(([, text]) => text),
  ).toEqual(["January 2025", "first.png", "1.html#m1", "March 2025", "second.png", "2.html#m1004"]);
});
