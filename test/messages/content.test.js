import { describe, expect, test } from "vitest";
import {
  edited,
  linkCard,
  poll,
  replyTo,
  TAPBACK,
  tapback,
  unsent,
  vote,
} from "../../mocks/personal/payloads.js";
import { appleNanoseconds, appleSeconds } from "../../mocks/personal/sms-builder.js";
import { encodeAttributedBody, inPart } from "../../mocks/personal/typedstream.js";
import { describeMessage } from "../../src/messages/model/describe.js";
import { COACH, listOf, MUM, messagesWith, minute, texts } from "./support.js";

const REMOVAL = 1000;
const file = (guid, part, more) => ({
  text: "\uFFFC",
  attributes: inPart(part, { __kIMFileTransferGUIDAttributeName: guid, ...more }),
});

test("a plain message has every field of the model", async () => {
  const columns = {
    account: "E:me@example.com",
    date_delivered: appleNanoseconds(minute(1)),
    subject: "Plans",
    service: "rcs",
    expressive_send_style_id: "com.apple.MobileSMS.expressivesend.impact",
  };
  expect(
    await listOf(({ say }) => say("Hello\r", { from: undefined, guid: "G", columns }), { me: "Captain" }),
  ).toEqual([
    {
      guid: "G",
      chatId: MUM,
      sentAt: "2025-03-01T12:00:00.000Z",
      isFromMe: true,
      sender: "me@example.com",
      senderName: "Captain",
      service: "RCS",
      subject: "Plans",
      text: "Hello\r",
      parts: [{ type: "text", index: 0, text: "Hello\r", runs: [{ text: "Hello\r" }] }],
      attachments: [],
      reactions: [],
      edits: [],
      replyTo: null,
      replyToPart: null,
      replyCount: 0,
      event: null,
      effect: "Slam",
      deliveredAt: "2025-03-01T12:01:00.000Z",
      readAt: null,
      deletedAt: null,
      goneAt: null,
      flags: [],
    },
  ]);
});

test("messages come in order of time, whichever unit each date has", async () => {
  const messages = await listOf(({ say }) => {
    say("nanoseconds", { columns: { date: 760569924490443648n } });
    say("seconds", { columns: { date: appleSeconds("2012-01-01T00:00:00Z") } });
    say("no date", { columns: { date: 0 } });
    say("garbage", { columns: { date: "soon" } });
  });
  expect(messages.map(({ text, sentAt }) => [text, sentAt])).toEqual([
    ["no date", null],
    ["garbage", null],
    ["seconds", "2012-01-01T00:00:00.000Z"],
    ["nanoseconds", "2025-02-06T21:25:24.490Z"],
  ]);
});

test("attachments are paired by guid, and Genmoji stay inside the text", async () => {
  const [message] = await listOf(({ db, say }) => {
    const attachments = ["second", "first", "genmoji", "unnamed"].map((guid) =>
      db.addAttachment({ guid, transfer_name: `${guid}.png` }),
    );
    const look = {
      text: "Look ",
      attributes: inPart(2, { __kIMTextBoldAttributeName: 0, __kIMTextItalicAttributeName: 1 }),
    };
    say(
      [
        file("first", 0),
        file("second", 1),
        look,
        file("genmoji", 2, { __kIMEmojiImageAttributeName: 1 }),
        file("lost", 3),
      ],
      { attachments },
    );
  });
  expect(message.parts).toEqual([
    { type: "attachment", index: 0, attachmentGuid: "first" },
    { type: "attachment", index: 1, attachmentGuid: "second" },
    {
      type: "text",
      index: 2,
      text: "Look \uFFFC",
      runs: [
        { text: "Look ", styles: ["italic"] },
        { text: "\uFFFC", attachmentGuid: "genmoji" },
      ],
    },
    { type: "attachment", index: 3, attachmentGuid: "lost" },
    { type: "attachment", index: 4, attachmentGuid: "unnamed" },
  ]);
  expect(message.attachments.map(({ guid }) => guid)).toEqual([
    "first",
    "second",
    "genmoji",
    "lost",
    "unnamed",
  ]);
});

test("an old message with only text pairs its attachments in order, and gets its links", async () => {
  const [{ parts }] = await listOf(({ db, say }) =>
    say(undefined, {
      attachments: [db.addAttachment({ guid: "A" })],
      columns: { text: "\uFFFCSee https://example.com/a." },
    }),
  );
  expect(parts).toMatchObject([
    { attachmentGuid: "A" },
    { index: 1, runs: [{ text: "See " }, { link: "https://example.com/a" }, { text: "." }] },
  ]);
});

describe("reactions", () => {
  test("are replayed in order of time, and are not messages", async () => {
    const messages = await listOf(({ say, coach, chats }) => {
      const guid = "TARGET";
      say("Removed a like", { at: minute(9), from: coach, columns: tapback(guid, TAPBACK.like + REMOVAL) });
      say("Target", { guid });
      say("Liked", { from: coach, columns: tapback(guid, TAPBACK.like) });
      say("Loved", { columns: tapback(guid, TAPBACK.love) });
      say("Laughed", { chat: chats.team, columns: tapback(guid, TAPBACK.laugh) });
      say("Reacted", { from: undefined, columns: tapback(guid, "🦩", 12) });
      say("Emphasised", {
        from: undefined,
        columns: { ...tapback(guid, TAPBACK.emphasise), associated_message_guid: `bp:${guid}` },
      });
    });
    expect(texts(messages)).toEqual(["Target"]);
    expect(messages[0].reactions).toMatchObject([
      { emoji: "😂", actor: MUM, actorName: "Mum", part: 0 },
      { emoji: "🦩", kind: "emoji", isFromMe: true, part: 12 },
      { emoji: "‼️", actorName: "Me", part: 0 },
    ]);
  });

  test("stickers pile up, with their pictures", async () => {
    const fill = ({ db, say }) => {
      const guid = say("Target");
      for (const type of [1000, 1000, 2007])
        say("\uFFFC", {
          columns: tapback(guid, type),
          attachments: [db.addAttachment({ filename: "~/Library/SMS/StickerCache/s.png" })],
        });
    };
    const [{ reactions }] = await listOf(fill, { media: { "StickerCache/s.png": "png" } });
    expect(reactions).toMatchObject(
      Array(3).fill({ kind: "sticker", emoji: null, sticker: { missing: null, size: 3 } }),
    );
  });

  test("to a message that is gone are kept as orphans", async () => {
    const messages = await messagesWith(({ say }) => [
      say("Hi"),
      say("Liked", { columns: tapback("GONE", TAPBACK.like) }),
    ]);
    expect((await messages.tree()).orphans).toMatchObject({
      messages: [],
      reactions: [{ targetGuid: "GONE", emoji: "👍" }],
    });
  });
});

test("a reply names its thread, and reply_to_guid is not a reply", async () => {
  const messages = await listOf(({ say }) => {
    const root = say("Root", { guid: "ROOT" });
    say("Next", { columns: { reply_to_guid: root } });
    say("Reply", { columns: replyTo(root) });
    say("Reply to no part", {
      columns: { ...replyTo(root), thread_originator_part: "18446744073709551615:0:0" },
    });
  });
  expect(messages.map((m) => [m.replyTo, m.replyToPart, m.replyCount])).toEqual([
    [null, null, 2],
    [null, null, 0],
    ["ROOT", 0, 0],
    ["ROOT", null, 0],
  ]);
});

test("edits, unsends and deletions are shown as such", async () => {
  const [changed, taken, deleted, partly] = await listOf(({ db, say, chats }) => {
    say("At seven", {
      columns: edited([
        { text: "At six", at: minute(0) },
        { text: "At seven", at: minute(1) },
      ]),
    });
    say(undefined, { columns: unsent(minute(2)) });
    say("Oops", { deletedAt: minute(30) });
    say("Kept");
    db.insert("recoverable_message_part", {
      chat_id: chats.mum,
      message_id: 4,
      part_index: 1,
      part_text: encodeAttributedBody("Dropped"),
    });
  });
  expect(changed.edits).toMatchObject([
    { text: "At six" },
    { text: "At seven", editedAt: minute(1).toISOString() },
  ]);
  expect([taken.parts, taken.edits]).toEqual([
    [{ type: "unsent", index: 0, unsentAt: minute(2).toISOString() }],
    [],
  ]);
  expect(deleted).toMatchObject({ chatId: MUM, flags: ["deleted"], deletedAt: minute(30).toISOString() });
  expect(describeMessage(partly)).toBe("Kept\n[Recently deleted: Dropped]");
});

test("group events become sentences", async () => {
  const messages = await listOf(({ say, coach, mum, chats }) => {
    for (const columns of [
      { item_type: 1, other_handle: coach },
      { item_type: 1, group_action_type: 1, other_handle: coach },
      { item_type: 1, other_handle: mum },
      { item_type: 2, group_title: "Squad" },
      { item_type: 2 },
      { item_type: 3 },
      { item_type: 3, group_action_type: 1 },
      { item_type: 4, other_handle: mum },
      { item_type: 4, share_status: 1, share_direction: 1 },
      { item_type: 99 },
    ])
      say(undefined, { chat: chats.team, columns });
  });
  expect(messages.map(describeMessage)).toEqual([
    "Mum added Coach to the conversation.",
    "Mum removed Coach from the conversation.",
    "Mum changed to a new number.",
    "Mum named the conversation “Squad”.",
    "Mum removed the name of the conversation.",
    "Mum left the conversation.",
    "Mum changed the group photo.",
    "You started sharing location.",
    "Mum stopped sharing location.",
    "Mum changed the conversation (event 99.0).",
  ]);
  expect(messages[0].event).toMatchObject({ kind: "member-added", member: COACH });
});

test("a link preview replaces its bare link, has its picture, and survives a broken payload", async () => {
  const url = "https://example.com/trail";
  const body = [{ text: url, attributes: inPart(0, { __kIMLinkAttributeName: { url } }) }];
  const card = linkCard({ url, title: "The trail", hasImage: true });
  const fill = ({ db, say }) => {
    const preview = db.addAttachment({
      filename: "~/Library/SMS/Attachments/p.pluginPayloadAttachment",
      hide_attachment: 1,
    });
    say(body, { columns: card, attachments: [preview] });
    say(body, { columns: { ...card, payload_data: Buffer.from("bplist00 broken") } });
    say("\uFFFD", { columns: { balloon_bundle_id: "com.example.unknown" } });
  };
  const [whole, broken, unknown] = await listOf(fill, {
    media: { "Attachments/p.pluginPayloadAttachment": "image" },
  });
  expect(whole).toMatchObject({
    text: url,
    attachments: [],
    parts: [{ title: "The trail", url, image: { size: 5 } }],
  });
  expect(broken).toMatchObject({ flags: ["damaged"], parts: [{ type: "card", url }] });
  expect(unknown.parts).toMatchObject([{ kind: "app", title: "com.example.unknown" }]);
});

test("a poll takes added options, and votes that name the row which added them", async () => {
  const [{ parts }] = await listOf(({ say, coach }) => {
    const guid = say("\uFFFD", { columns: poll(MUM, "Dinner?", ["Soup"]) });
    const update = say("\uFFFD", {
      columns: {
        ...poll(MUM, "Dinner?", ["Soup", "Pie"]),
        associated_message_guid: guid,
        associated_message_type: 2,
      },
    });
    say(undefined, { from: coach, columns: vote(update, COACH, 1) });
    say(undefined, { from: undefined, columns: vote(guid, "me@example.com", 1) });
  });
  expect(parts).toEqual([
    {
      type: "poll",
      index: 0,
      title: "Dinner?",
      options: [
        { text: "Soup", voters: [] },
        { text: "Pie", voters: ["Coach", "Me"] },
      ],
    },
  ]);
});

test("a bad row is counted, and its text is saved where that can be done", async () => {
  const messages = await messagesWith(({ say }) => {
    say(undefined, {
      columns: { attributedBody: encodeAttributedBody("Cut short after this").subarray(0, -20) },
    });
    say(undefined, { columns: { attributedBody: Buffer.from("garbage"), text: "From the column" } });
    say(undefined, {
      columns: {
        attributedBody: 7,
        text: Buffer.from("A blob"),
        handle_id: "x",
        service: 5,
        subject: Buffer.from([0xff]),
      },
    });
    say("Fine", { from: 999 });
  });
  expect((await messages.list()).map(({ text, senderName }) => [text, senderName])).toEqual([
    ["Cut short after this", "Mum"],
    ["From the column", "Mum"],
    ["A blob", "Mum"],
    ["Fine", "Unknown"],
  ]);
  expect(await messages.stats()).toMatchObject({
    messages: 4,
    damagedMessages: 3,
    warnings: Array(3).fill({ kind: "damaged-message" }),
  });
});
