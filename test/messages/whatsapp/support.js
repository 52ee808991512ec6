import { join } from "node:path";
import {
  jidOf,
  OWNER_JID,
  WHATSAPP_DOMAIN,
  WhatsAppBuilder,
} from "../../../mocks/personal/whatsapp-builder.js";
import { UDID, writeBackup } from "../../support/backup-fixture.js";
import { scratch } from "../../support/scratch.js";
import { COACH, MUM, minute, opened, phoneFiles } from "../support.js";

export const [MUM_JID, COACH_JID] = [jidOf(MUM), jidOf(COACH)];
export const STRANGER_JID = jidOf("+12025550199");
export const LID = "200000000000001@lid";
export const TEAM_JID = "120363000000000001@g.us";

/**
 * An account's files, for `writeBackup`: a chat with Mum and a group with her and Coach. `fill` adds messages with
 * `say`, a minute apart unless `at` gives the minute. `files` maps further paths in the domain to their content.
 */
export function whatsApp(fill, files = {}, domain = WHATSAPP_DOMAIN) {
  const db = new WhatsAppBuilder();
  const mum = db.addChat(MUM_JID, "Mother");
  const team = db.addChat(TEAM_JID, "Team", [OWNER_JID, MUM_JID, COACH_JID]);
  let count = 0;
  const say = (text, { at = count++, ...more } = {}) =>
    db.addMessage({ chat: mum, from: MUM_JID, at: minute(at), text, ...more });
  /** The owner is known from it. */
  const created = () =>
    say(undefined, { chat: team, from: COACH_JID, type: 6, columns: { ZGROUPEVENTTYPE: 12 } });
  fill({ db, say, mum, team, created });
  return Object.entries({ "ChatStorage.sqlite": db.toBuffer(), ...files }).map(([path, content]) => ({
    domain,
    path,
    content,
  }));
}

export const withSms = (text = "By SMS") => phoneFiles(({ say }) => say(text, { guid: text }));
export const backupOf = (files, options) => writeBackup(join(scratch(), UDID), files.flat(), options);
export const whatsAppWith = (fill, files) =>
  opened(backupOf([withSms(), whatsApp(fill, files)]), { app: "whatsapp" });
export const photo = (name, more) => ({
  type: 1,
  media: { ZMEDIALOCALPATH: `Media/${name}.jpg`, ZVCARDSTRING: "image/jpeg", ...more },
});
