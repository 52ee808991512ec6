import { createHash } from "node:crypto";
import { copyFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { openSqliteFile } from "../../src/backup/sqlite-file.js";
import { Fields } from "../../src/core/protobuf.js";
import { openDatabase } from "../../src/core/sqlite.js";
import { linkMetadata } from "../../src/messages/imessage/cards/link.js";
import { readPayload } from "../../src/messages/imessage/cards/payload.js";
import { pollItem } from "../../src/messages/imessage/cards/poll.js";
import { toRuns } from "../../src/messages/imessage/content/runs.js";
import { readHandwriting } from "../../src/messages/imessage/sketches/handwriting.js";
import { decodeTypedstream } from "../../src/messages/imessage/typedstream/decode.js";
import { AttributedString, Link } from "../../src/messages/imessage/typedstream/foundation.js";
import { readAddressBook } from "../../src/people/address-book.js";
import { parsePlist } from "../../src/plist/parse.js";
import { lacksSamples, samplePath } from "../support/needs.js";
import { scratch } from "../support/scratch.js";
import { expectedSamples, listOf, messagesWith, opened, sample } from "./support.js";

const APPLE_EPOCH = Date.UTC(2001, 0, 1);
const EXTENSION = "com.apple.messages.MSMessageExtensionBalloonPlugin:0000000000:";
const sha256 = (bytes) => createHash("sha256").update(bytes).digest("hex");

/** A decoded value in the notation of expected.json. */
function notated(value, dateOf = (date) => ({ date: (date - APPLE_EPOCH) / 1000 })) {
  const inner = (item) => notated(item, dateOf);
  if (typeof value !== "object" || value === null) return value;
  if (Buffer.isBuffer(value)) return { data_length: value.length, data_sha256: sha256(value) };
  if (value instanceof Date) return dateOf(value);
  if (value instanceof Link) return { url: value.url, base: value.base && inner(value.base) };
  if (Array.isArray(value)) return value.map(inner);
  if (value instanceof AttributedString) return { text: value.text, runs: value.runs.map(inner) };
  return Object.fromEntries(
    [...(value instanceof Map ? value : Object.entries(value))].map(([key, item]) => [key, inner(item)]),
  );
}

const oneMessage = async (columns, options) =>
  (await listOf(({ say }) => say(undefined, { columns }), options))[0];

/** One check for each kind of entry. */
const CHECKS = {
  async "attributed-body"(name, expected) {
    const message = await oneMessage({ attributedBody: sample(name) });
    if (expected.error) {
      expect(() => decodeTypedstream(sample(name))).toThrow(
        expect.objectContaining({ code: "MALFORMED_DATA" }),
      );
      expect(message.flags).toEqual(["damaged"]);
      expect(message.text.startsWith(expected.salvage_text_starts_with)).toBe(true);
      return;
    }
    expect(notated(decodeTypedstream(sample(name)))).toEqual({ text: expected.text, runs: expected.runs });
    expect([message.text, message.text.length, message.flags]).toEqual([
      expected.text,
      expected.utf16_length,
      [],
    ]);
    expect(
      message.parts
        .map((part) => (part.type === "text" ? part.runs.map(({ text }) => text).join("") : "\uFFFC"))
        .join(""),
    ).toBe(expected.text);
  },

  "typedstream-foundation"(name, { value }) {
    const decoded = notated(decodeTypedstream(sample(name)));
    if (name.includes("NSSet")) expect(decoded.toSorted()).toEqual(value.toSorted());
    else expect(decoded).toEqual(value);
  },

  async "summary-info"(name, { parts, body, translation }) {
    const columns = { message_summary_info: sample(name), attributedBody: body ? sample(body) : null };
    if (translation) {
      const message = await oneMessage({ ...columns, text: "Original" });
      expect(message.parts[translation.part].translation).toEqual({
        text: translation.text,
        language: translation.to,
      });
      return;
    }
    const message = await oneMessage(columns);
    const unsent = message.parts.filter(({ type }) => type === "unsent");
    expect(unsent.map(({ index }) => index)).toEqual(
      parts.filter(({ status }) => status === "unsent").map(({ index }) => index),
    );
    if (body) expect(message.parts.map(({ index }) => index)).toEqual(parts.map(({ index }) => index));
    expect(message.edits).toEqual(
      parts.flatMap(({ index, history }) =>
        history.map(({ date, text, runs }) => ({
          part: index,
          editedAt: new Date(APPLE_EPOCH + date * 1000).toISOString(),
          text,
          runs: runs.flatMap((run) =>
            toRuns(text.substr(run.start, run.length), new Map(Object.entries(run.attributes))),
          ),
        })),
      ),
    );
  },

  "payload-data"(name, { fields, poll_json }) {
    const payload = readPayload(sample(name));
    for (const [path, value] of Object.entries(fields))
      expect(linkMetadata(payload) ?? payload).toHaveProperty(path, value);
    if (poll_json) expect(pollItem(payload)).toEqual(poll_json.item);
  },

  "chat-properties"(name, { value }) {
    const toSecond = (date) => ({ date_iso: date.toISOString().replace(/\.\d+/, "") });
    expect(notated(parsePlist(sample(name)), toSecond)).toEqual(value);
  },

  async handwriting(name, expected) {
    const { frame, strokes } = await readHandwriting(sample(name));
    const fields = new Fields(sample(name));
    expect([fields.bytes(3).toString(), fields.number(2)]).toEqual([expected.id, expected.created_ms]);
    expect([frame, strokes.map((points) => points.length)]).toEqual([
      expected.frame,
      expected.points_per_stroke,
    ]);
    expect(strokes[0][0]).toEqual({ x: expected.first_point[0], y: expected.first_point[1] });
    const { parts } = await oneMessage({
      balloon_bundle_id: "com.apple.Handwriting.HandwritingProvider",
      payload_data: sample(name),
    });
    expect(parts).toMatchObject([{ type: "sketch", kind: "handwriting" }]);
    expect(parts[0].svg.match(/<path /g)).toHaveLength(strokes.length);
  },

  async sticker(name, { brand, effect }) {
    const attachment = await attachmentOf(name, { is_sticker: 1 });
    expect([attachment.mimeType, attachment.stickerEffect]).toEqual([
      `image/${brand}`,
      effect === "stroke" ? "outline" : effect,
    ]);
  },

  async heic(name, { brand }) {
    expect(await attachmentOf(name)).toMatchObject({
      kind: "image",
      mimeType: `image/${brand}`,
      size: sample(name).length,
    });
  },

  async database(name, { rows, messages }) {
    const before = readdirSync(samplePath("messages/database"));
    const read = await (await opened(samplePath("messages", name))).list();
    expect(read.map(({ text, sentAt }) => [text, sentAt])).toEqual(
      messages.map(({ text, date_iso }) => [text, date_iso]),
    );
    expect(read.filter(({ flags }) => flags.includes("orphaned"))).toHaveLength(
      rows.message - rows.chat_message_join,
    );
    expect(readdirSync(samplePath("messages/database"))).toEqual(before);
  },

  async addressbook(name, { people }) {
    const database = await openSqliteFile(samplePath("messages", name.replace(/-wal$/, "")));
    const contacts = readAddressBook(database);
    database.close();
    expect(contacts.length).toBeGreaterThan(0);
    for (const { first, last, organization, phones, emails } of people ?? []) {
      const fullName = [first, last].filter(Boolean).join(" ") || organization;
      expect(contacts).toContainEqual({
        name: fullName,
        addresses: expect.arrayContaining([...phones, ...emails]),
      });
    }
  },

  async schema(name) {
    const { path, database } = databaseFrom(name);
    if (name.includes("addressbook")) {
      database.exec(
        name.includes("macos")
          ? "INSERT INTO ZABCDRECORD (Z_PK, ZFIRSTNAME) VALUES (1, 'Coach'); INSERT INTO ZABCDPHONENUMBER (ZOWNER, ZFULLNUMBER) VALUES (1, '202 555 0104')"
          : "INSERT INTO ABPerson (ROWID, First) VALUES (1, 'Coach'); INSERT INTO ABMultiValue (record_id, property, value) VALUES (1, 3, '202 555 0104')",
      );
      expect(readAddressBook(database)).toEqual([{ name: "Coach", addresses: ["202 555 0104"] }]);
      database.close();
      return;
    }
    database.exec(
      name.includes("ios4")
        ? `INSERT INTO group_member (group_id, address, country) VALUES (1, '+12025550104', 'us');
         INSERT INTO message (address, date, text, flags, group_id) VALUES ('+12025550104', 1300000000, 'Hello', 2, 1);
         INSERT INTO msg_pieces (message_id, data, content_type) VALUES (1, 'Hello', ''), (1, 'Hello', NULL)`
        : `INSERT INTO handle (id, service) VALUES ('+12025550104', 'SMS');
         INSERT INTO chat (guid, style, chat_identifier) VALUES ('SMS;-;+12025550104', 45, '+12025550104');
         INSERT INTO message (guid, text, handle_id, date) VALUES ('G', 'Hello', 1, 321692800);
         INSERT INTO chat_message_join (chat_id, message_id) VALUES (1, 1)`,
    );
    database.close();
    expect(await (await opened(path)).list()).toMatchObject([
      {
        text: "Hello",
        chatId: "+12025550104",
        sender: "+12025550104",
        isFromMe: false,
        attachments: [],
        sentAt: "2011-03-13T07:06:40.000Z",
        flags: [],
      },
    ]);
  },
};

async function checkDigitalTouch(name, { kind, kind_code, id }) {
  const fields = new Fields(sample(name));
  expect([fields.number(1), fields.bytes(5).toString()]).toEqual([kind_code, id]);
  const { parts } = await oneMessage({
    balloon_bundle_id: "com.apple.DigitalTouchBalloonProvider",
    payload_data: sample(name),
  });
  expect(parts).toMatchObject([
    {
      type: "sketch",
      summary: expect.stringContaining(kind),
      svg: expect.stringMatching(/^<svg.*<(path|circle)/),
    },
  ]);
}

async function attachmentOf(name, columns) {
  const fill = ({ db, say }) =>
    say(undefined, {
      attachments: [db.addAttachment({ filename: "~/Library/SMS/StickerCache/a/b.heic", ...columns })],
    });
  return (await listOf(fill, { media: { "StickerCache/a/b.heic": sample(name) } }))[0].attachments[0];
}

/** Without what needs Apple's own functions, and what SQLite makes by itself. */
function databaseFrom(schema) {
  const path = join(scratch(), "sample.db");
  const database = openDatabase(path);
  database.pragma("synchronous = OFF");
  for (const statement of sample(schema)
    .toString()
    .split(/^(?=CREATE )/m)) {
    if (/^CREATE (TABLE|INDEX|UNIQUE)/.test(statement) && !/^CREATE TABLE sqlite_/.test(statement))
      database.exec(statement.replaceAll("DEFAULT (ab_generate_guid())", ""));
  }
  return { path, database };
}

describe.skipIf(lacksSamples())("the real samples", () => {
  const entries = lacksSamples() ? [] : Object.entries(expectedSamples());

  test.each(entries)("%s gives its expected answer", async (name, expected) => {
    expect(sha256(sample(name))).toBe(expected.sha256);
    await (name.startsWith("digital-touch/") ? checkDigitalTouch : CHECKS[expected.kind])(name, expected);
  });

  test.each([
    [
      "URL",
      null,
      {
        kind: "link",
        title: "Christopher Sardegna",
        url: "https://chrissardegna.com",
        source: "chrissardegna.com",
      },
    ],
    [
      "MetadataURL",
      null,
      { kind: "link", details: ["Sample page description"], image: { mimeType: "image/png" } },
    ],
    [
      "Reminder",
      null,
      { kind: "link", title: "https://www.icloud.com/reminders/ZmFrZXVybF9mb3JfcmVtaW5kZXI#TestList" },
    ],
    ["AppleMusic", null, { kind: "music", title: "Песнь 1", details: ["БАТЮШКА", "Панихида"] }],
    ["AppStoreLink", null, { kind: "app-store", details: ["Sort the water color match 3d", "Games"] }],
    [
      "SharedPlacemark",
      null,
      { kind: "map", title: "Cherry Cove", details: ["Cherry Cove, Avalon, CA, 90704, United States"] },
    ],
    ["Freeform", null, { kind: "document", title: "Untitled", source: "Freeform" }],
    [
      "Game",
      "com.example.game",
      { kind: "app", title: "Dots & Boxes", details: ["Your move."], source: "GamePigeon", url: null },
    ],
    [
      "Business",
      "com.apple.icloud.apps.messages.business.extension",
      { title: "Yes, connect me with Goldman Sachs.", details: [] },
    ],
    [
      "Sent265",
      "com.apple.PassbookUIService.PeerPaymentMessagesExtension",
      { kind: "payment", title: expect.stringContaining("$265") },
    ],
    ["FindMy", "com.apple.findmy.FindMyMessagesApp", { kind: "location", title: "Started Sharing Location" }],
    [
      "CheckinTimer",
      "com.apple.SafetyMonitorApp.SafetyMonitorMessages",
      { kind: "check-in", details: ["Sent at 2023-10-14 20:54 UTC"] },
    ],
  ])("the payload %s becomes a card", async (name, bundle, card) => {
    const { parts } = await oneMessage({
      balloon_bundle_id: bundle && EXTENSION + bundle,
      payload_data: sample(`payload-data/${name}.plist`),
    });
    expect(parts).toMatchObject([{ type: "card", ...card }]);
  });

  test("a preview picture inside the payload can be read", async () => {
    const payload_data = sample("payload-data/MetadataURL.plist");
    const messages = await messagesWith(({ say }) => say(undefined, { columns: { payload_data } }));
    const [{ parts }] = await messages.list();
    expect(Buffer.concat(await messages.createReadStream(parts[0].image).toArray())).toEqual(
      linkMetadata(readPayload(payload_data)).image.data,
    );
  });

  test("a real poll shows each voter's latest selection", async () => {
    const polls = (name, more) => ({
      balloon_bundle_id: `${EXTENSION}com.apple.messages.Polls`,
      payload_data: sample(`payload-data/${name}.plist`),
      ...more,
    });
    const messages = await listOf(({ say, coach }) => {
      const vote = {
        associated_message_guid: say("\uFFFD", { columns: polls("PollCreate") }),
        associated_message_type: 4000,
      };
      say(undefined, { columns: polls("PollVote2", vote) });
      say(undefined, { from: coach, columns: polls("PollVote2", vote) });
      say(undefined, { columns: polls("PollVote", vote) });
    });
    expect(messages.map(({ parts }) => parts.map(({ type }) => type))).toEqual([["poll"]]);
    expect(messages[0].parts[0].options.slice(0, 3)).toEqual([
      { text: "Option 1", voters: ["Coach"] },
      { text: "Option 2", voters: ["Mum", "Coach"] },
      { text: "Option 3", voters: [] },
    ]);
  });

  test("real bodies keep their styles, mentions, links, effects and transcripts", async () => {
    const read = (name) => oneMessage({ attributedBody: sample(`attributed-body/${name}.bin`) });
    const runsOf = async (name) => (await read(name)).parts.flatMap(({ runs }) => runs);
    expect(await runsOf("EmojiBoldUnderline")).toEqual([
      { text: "🅱️" },
      { text: "Bold", styles: ["bold"] },
      { text: "_" },
      { text: "Underline", styles: ["underline"] },
    ]);
    expect(await runsOf("Mention")).toContainEqual({ text: "Dad", mention: "+15558675309" });
    expect((await runsOf("TextEffects")).flatMap(({ effect }) => effect ?? [])).toEqual(
      expect.arrayContaining(["big", "small", "shake", "jitter"]),
    );
    expect((await runsOf("PhoneNumber")).find(({ link }) => link).link).toMatch(/^tel:/);
    expect((await read("Transcription")).attachments).toMatchObject([
      { description: "This is a test", missing: "no-record" },
    ]);
  });

  test("an app's placeholder for a name is filled in", async () => {
    const columns = {
      attributedBody: sample("attributed-body/closed-rings-2.bin"),
      balloon_bundle_id: `${EXTENSION}com.apple.ActivityMessagesApp.MessagesExtension`,
    };
    expect((await oneMessage(columns, { me: "Captain" })).parts).toMatchObject([
      { title: "Captain closed all three Activity rings." },
      { text: "💪" },
    ]);
  });

  test("a real address book names people, with the rows in its WAL, beside a bare database", async () => {
    const folder = scratch();
    for (const name of ["AddressBook.sqlitedb", "AddressBook.sqlitedb-wal"])
      copyFileSync(samplePath("messages/addressbook", name), join(folder, name));
    const { path, database } = databaseFrom("schema/chat-macos26.sql");
    database
      .exec(
        "INSERT INTO handle (id, service, country) VALUES ('+19192084530', 'SMS', 'us'), ('+18006927753', 'SMS', 'US')",
      )
      .close();
    copyFileSync(path, join(folder, "chat.db"));
    expect((await opened(folder)).people().map(({ name }) => name)).toEqual(["Apple Inc.", "Liz"]);
  });
});
