import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { personalFiles } from "../../../mocks/personal/index.js";
import { landscape } from "../../../mocks/personal/landscape.js";
import { edited, linkCard, poll, replyTo, tapback, vote } from "../../../mocks/personal/payloads.js";
import { Inbox, Thread } from "../../../mocks/personal/thread.js";
import { inPart } from "../../../mocks/personal/typedstream.js";
import { exportMessages } from "../../../src/messages/export/index.js";
import { openView } from "../../../src/messages/open/open-view.js";
import { writeBackup } from "../../support/backup-fixture.js";
import { samplePath } from "../../support/needs.js";
import { scratch } from "../../support/scratch.js";

export const photo = (name, number = 0) => ({ name, mimeType: "image/png", data: landscape(number) });

export function phoneBackup(options) {
  const files = personalFiles(0).map(({ domain, path, data }) => ({ domain, path, content: data }));
  return writeBackup(scratch(), files, options);
}

/** An sms.db with its attachments beside it. `write` gets a function that starts a chat with one person. */
export function database(write) {
  const inbox = new Inbox();
  write((address, groupName) => {
    const them = inbox.database.addHandle(address);
    const identifier = groupName === undefined ? address : `chat${them}`;
    const chat = new Thread(inbox, { members: [them], identifier, groupName });
    chat.on("2025-01-01T12:00Z");
    return { chat, them };
  }, inbox.database);
  const folder = scratch();
  for (const { path, data } of [
    { path: "Library/SMS/sms.db", data: inbox.database.toBuffer() },
    ...inbox.files,
  ]) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), data);
  }
  return join(folder, "Library/SMS/sms.db");
}

/** Exports a backup or a database, by default into a new folder. `alter` may change the open source first. */
export async function exported(from, format, { alter, password, ...options } = {}) {
  const source = await openView(from.endsWith(".db") ? { database: from } : { path: from }, { password });
  try {
    alter?.(source);
    const out = options.out ?? join(scratch(), "out");
    const read = (path) => readFileSync(join(out, path), "utf8");
    return { out, read, result: await exportMessages(source, { format, ...options, out }) };
  } finally {
    source.close();
  }
}

export const filesIn = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => !entry.isDirectory())
    .map((entry) => relative(folder, join(entry.parentPath, entry.name)))
    .sort();

export const HOSTILE = `"'><img src=x onerror=alert(1)></script></title><b class=injected><!--`;

/** Markup in every place where a sender chooses the words. */
export const hostileDatabase = () =>
  database((start) => {
    const { chat, them } = start(`sender${HOSTILE}`, `../${HOSTILE}`);
    const first = chat.say(them, HOSTILE, {
      subject: HOSTILE,
      service: HOSTILE,
      expressive_send_style_id: HOSTILE,
    });
    chat.say(them, "x", tapback(first, HOSTILE));
    chat.say(them, HOSTILE, replyTo(first));
    chat.say(them, undefined, { item_type: 2, group_title: HOSTILE });
    const versions = [HOSTILE, "calm"].map((text) => ({ text, at: chat.now }));
    chat.say(them, "calm", edited(versions));
    for (const url of [
      "javascript:alert(1)",
      " JaVa\tScript:alert(1)",
      "data:text/html,x",
      "file:///x",
      "//example.com",
    ]) {
      chat.say(them, [{ text: "tap", attributes: inPart(0, { __kIMLinkAttributeName: { url } }) }]);
      chat.say(them, url, linkCard({ url, title: HOSTILE, summary: HOSTILE }));
    }
    chat.say(them, [{ text: "you", attributes: inPart(0, { __kIMMentionConfirmedMention: HOSTILE }) }]);
    chat.say(them, " ", vote(chat.say(them, "\uFFFD", poll(HOSTILE, HOSTILE, [HOSTILE])), HOSTILE, 0));
    chat.send(them, photo(`#?%${HOSTILE}.png`));
    const script = '<svg xmlns="http://www.w3.org/2000/svg"><script>alert(1)</script></svg>';
    for (const name of ["page.html", "drawing.svg", "disguised.png"]) {
      chat.send(them, { name, mimeType: "image/svg+xml", data: Buffer.from(script) });
    }
    chat.say(them, 'See https://example.com/a?b=1&c="2". The end');
  });

const EXTENSION = "com.apple.messages.MSMessageExtensionBalloonPlugin:0000000000:";
const BUNDLES = [
  [/handwriting/, "com.apple.Handwriting.HandwritingProvider"],
  [/digital-touch/, "com.apple.DigitalTouchBalloonProvider"],
  [/Checkin/, `${EXTENSION}com.apple.SafetyMonitorApp.SafetyMonitorMessages`],
  [/Poll/, `${EXTENSION}com.apple.messages.Polls`],
  [/Sent265/, `${EXTENSION}com.apple.PassbookUIService.PeerPaymentMessagesExtension`],
  [/FindMy/, `${EXTENSION}com.apple.findmy.FindMyMessagesApp`],
  [/Game|Business/, `${EXTENSION}com.example.app`],
  [/./, "com.apple.messages.URLBalloonProvider"],
];

/** A conversation for each folder of samples, with a message for each file. */
export const sampleDatabase = () =>
  database((start) => {
    const each = (folder, say) => {
      const { chat, them } = start(`${folder}@example.com`);
      readdirSync(samplePath("messages", folder)).forEach((name, i) => {
        say(chat, i % 2 ? undefined : them, readFileSync(samplePath("messages", folder, name)), name);
      });
    };
    each("attributed-body", (chat, from, attributedBody) => chat.say(from, undefined, { attributedBody }));
    each("summary-info", (chat, from, message_summary_info) =>
      chat.say(from, "Now", { message_summary_info }),
    );
    for (const folder of ["payload-data", "handwriting", "digital-touch"]) {
      each(folder, (chat, from, payload_data, name) => {
        const [, balloon_bundle_id] = BUNDLES.find(([pattern]) => pattern.test(`${folder}/${name}`));
        chat.say(from, undefined, { payload_data, balloon_bundle_id });
      });
    }
    each("heic", (chat, from, data, name) => chat.send(from, { name, mimeType: "image/heic", data }));
  });
