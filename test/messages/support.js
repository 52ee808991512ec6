import { existsSync, mkdirSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { buildAddressBook } from "../../mocks/personal/address-book.js";
import { SmsBuilder } from "../../mocks/personal/sms-builder.js";
import { openMessages } from "../../src/messages/open/messages.js";
import { phoneLayout } from "../../src/store/layout.js";
import { UDID, writeBackup } from "../support/backup-fixture.js";
import { samplePath } from "../support/needs.js";
import { scratch } from "../support/scratch.js";

export const MUM = "+12025550101";
export const COACH = "+12025550104";
export const CONTACTS = [
  { name: "Mum", addresses: ["(202) 555-0101", "Mum@Example.com"] },
  { name: "Coach", addresses: ["+1 202-555-0104"] },
];

export const sample = (name) => readFileSync(samplePath("messages", name));
export const expectedSamples = () => JSON.parse(sample("expected.json"));
export const texts = (messages) => messages.map(({ text }) => text);
export const minute = (n) => new Date(Date.UTC(2025, 2, 1, 12, n));

/** An sms.db with Mum, Coach and a group of both. `fill` adds messages with `say`, a minute apart. */
export function smsDatabase(fill) {
  const db = new SmsBuilder();
  const [mum, coach] = [db.addHandle(MUM), db.addHandle(COACH)];
  const chats = {
    mum: db.addChat({ members: [mum], identifier: MUM }),
    coach: db.addChat({ members: [coach], identifier: COACH }),
    team: db.addChat({ members: [mum, coach], identifier: "chat1", groupName: "Team" }),
  };
  let count = 0;
  const say = (body, more = {}) =>
    db.addMessage({ chat: chats.mum, from: mum, at: minute(count++), body, ...more }).guid;
  fill({ db, say, mum, coach, chats });
  return db.toBuffer();
}

/** The files of a phone, for `writeBackup`. `media` maps paths inside Library/SMS to their content. */
export function phoneFiles(fill, { contacts = CONTACTS, media = {} } = {}) {
  return [
    {
      domain: "HomeDomain",
      path: "Library/SMS/sms.db",
      content: Buffer.isBuffer(fill) ? fill : smsDatabase(fill),
    },
    {
      domain: "HomeDomain",
      path: "Library/AddressBook/AddressBook.sqlitedb",
      content: buildAddressBook(contacts),
    },
    ...Object.entries(media).map(([path, content]) => ({
      domain: "MediaDomain",
      path: `Library/SMS/${path}`,
      content,
    })),
  ];
}

export const backupWith = (fill, options = {}) =>
  writeBackup(join(scratch(), UDID), phoneFiles(fill, options), options);

/** Open until the test ends. */
export async function opened(path, options) {
  const messages = await openMessages(path, options);
  onTestFinished(() => messages.close());
  return messages;
}

export const messagesWith = (fill, options) =>
  opened(backupWith(fill, options), { ...options, contacts: undefined });
export const listOf = async (fill, options) => (await messagesWith(fill, options)).list();

/** A store whose `publish` adds a backup a day after the last, and keeps that one as a snapshot. */
export function testStore() {
  const layout = phoneLayout(scratch(), UDID);
  mkdirSync(layout.state, { recursive: true });
  let day = 0;
  const snapshotId = (n) => `2025040${n}-000000`;
  const snapshotPath = (n) => join(layout.snapshots, snapshotId(n), UDID);
  const publish = (fill, options = {}) => {
    if (existsSync(layout.published)) {
      mkdirSync(join(snapshotPath(day), ".."), { recursive: true });
      renameSync(layout.published, snapshotPath(day));
    }
    const date = new Date(Date.UTC(2025, 3, ++day));
    writeBackup(layout.published, fill ? phoneFiles(fill, options) : (options.files ?? []), {
      ...options,
      date,
    });
  };
  return { layout, publish, snapshotId, snapshotPath };
}

/** Arguments for `publish` or `backupWith`: one message with a Live Photo, all named after `text`. */
export function withPhoto(text, options = {}) {
  const fill = ({ db, say }) => {
    const photo = db.addAttachment({ guid: `${text} photo`, filename: `~/Library/SMS/${text}/IMG.jpeg` });
    say(text, { guid: text, attachments: [photo] });
  };
  const media = { [`${text}/IMG.jpeg`]: `Picture of ${text}`, [`${text}/IMG.MOV`]: `Film of ${text}` };
  return [fill, { ...options, media }];
}

export const contentOf = async (messages, attachment) =>
  Buffer.concat(await messages.createReadStream(attachment).toArray()).toString();
