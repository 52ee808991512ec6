import { landscape } from "./landscape.js";
import type { PersonalFile } from "./thread.js";
import {
  buildLids,
  jidOf,
  type NewWhatsAppMessage,
  OWNER_JID,
  pollOf,
  quoting,
  reactions,
  WHATSAPP_DOMAIN,
  WhatsAppBuilder,
  type WhatsAppChat,
} from "./whatsapp-builder.js";

const MUM = jidOf("+12025550101");
const COACH = jidOf("+12025550104");
const DAD_LID = "200000000000102@lid";
/** Not in the address book. */
const GOALKEEPER = jidOf("+12025550107");
const TEAM = "120363000000000001@g.us";
const PHOTO = `Media/${TEAM}/5/c/5c1e0a52-0000-4000-8000-000000000001.png`;
const TEAM_PICTURE = "Media/Profile/120363000000000001-1748000000";
const MINUTE_MS = 60_000;

/** The simulated phone's WhatsApp. From generation 1 on, it has one message more, and has lost one to a timer. */
export function whatsAppFiles(generation: number): PersonalFile[] {
  const db = new WhatsAppBuilder();
  let time = Date.parse("2025-06-05T16:00Z");
  const now = (): Date => new Date(time);
  const say = (
    chat: WhatsAppChat,
    from: string | undefined,
    text?: string,
    more?: Partial<NewWhatsAppMessage>,
  ): string => {
    time += MINUTE_MS;
    return db.addMessage({ chat, from, text, at: now(), ...more });
  };

  const team = db.addChat(TEAM, "Thursday Football", [OWNER_JID, COACH, DAD_LID, GOALKEEPER]);
  db.insert("ZWAPROFILEPUSHNAME", { ZJID: GOALKEEPER, ZPUSHNAME: "Goalkeeper" });
  db.insert("ZWAPROFILEPICTUREITEM", { ZJID: TEAM, ZPATH: TEAM_PICTURE });
  say(team, COACH, undefined, { type: 6, columns: { ZGROUPEVENTTYPE: 12 } });
  say(team, GOALKEEPER, COACH, { type: 6, columns: { ZGROUPEVENTTYPE: 2 } });
  const votes = pollOf(
    "Where shall we train?",
    ["The park", "By the lake"],
    [
      [DAD_LID, 1],
      [OWNER_JID, 1],
      [GOALKEEPER, 0],
    ],
  );
  say(team, COACH, undefined, { type: 46, receipts: votes });
  say(team, COACH, undefined, {
    type: 5,
    media: { ZLATITUDE: 38.8893, ZLONGITUDE: -77.0502, ZTITLE: "The pitch" },
  });
  const question = "Does anyone need a lift?";
  const asked = say(team, DAD_LID, question);
  say(team, GOALKEEPER, "Yes please, @200000000000102", { media: quoting(asked, DAD_LID, question) });
  say(team, GOALKEEPER, undefined, { type: 14 });
  say(team, undefined, undefined, {
    type: 1,
    media: {
      ZMEDIALOCALPATH: PHOTO,
      ZVCARDSTRING: "image/png",
      ZTITLE: "Not a bad view from the halfway line",
    },
    receipts: reactions([COACH, "👏", now()], [DAD_LID, "❤️", now()]),
  });

  const withMum = db.addChat(MUM, "Mum");
  time = Date.parse("2025-06-11T12:00Z");
  say(withMum, MUM, "How was football?");
  say(withMum, undefined, "We won 3–1 ⚽", { receipts: reactions([MUM, "🎉", now()]) });
  if (generation === 0) say(withMum, MUM, "Your shin pads are in the greenhouse");
  else {
    time += MINUTE_MS;
    say(withMum, MUM, "Same time next week?");
  }

  const files: [string, Buffer][] = [
    ["ChatStorage.sqlite", db.toBuffer()],
    ["LID.sqlite", buildLids([[DAD_LID, "+12025550102"]])],
    [`Message/${PHOTO}`, landscape(1)],
    [`${TEAM_PICTURE}.thumb`, landscape(0)],
  ];
  return files.map(([path, data]) => ({ domain: WHATSAPP_DOMAIN, path, data }));
}
