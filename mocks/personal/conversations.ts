import type { Card } from "./address-book.js";
import { landscape } from "./landscape.js";
import { edited, linkCard, poll, replyTo, TAPBACK, unsent, vote } from "./payloads.js";
import { type Inbox, OWNER, type SentFile, Thread } from "./thread.js";
import { tune, tuneAsCaf } from "./tune.js";
import { type Attributes, inPart, type Run } from "./typedstream.js";

const MUM = "+12025550101";
const DAD = "+12025550102";
const GRANDMA = "grandma@example.com";
const COACH = "+12025550104";
const TUTOR = "tutor@example.com";
const SHORT_CODE = "55501";

export const CONTACTS: readonly Card[] = [
  { name: "Mum", addresses: ["(202) 555-0101"], portrait: [204, 102, 119] },
  { name: "Dad", addresses: ["+1 202-555-0102"] },
  { name: "Grandma", addresses: ["Grandma@example.com", "202 555 0103"], portrait: [68, 140, 130] },
  { name: "Coach", addresses: ["202.555.0104"] },
  { name: "Chinese Tutor", addresses: [TUTOR] },
];

/** In several conversations, in every generation. */
export const SEARCH_WORD = "lake";
/** Only in the message that generation 1 deletes for good. */
export const DELETED_WORD = "flowerpot";

const me = undefined;
const DAY_MS = 86_400_000;
const NEWS = ["Evening walk", "Up early for this one", "Last light", "The leaves are turning"];

const run = (text: string, attributes?: Attributes): Run => ({ text, attributes: inPart(0, attributes) });

export const photoName = (number: number): string => `IMG_${String(number + 1).padStart(4, "0")}.PNG`;
const photo = (number: number): SentFile => ({
  name: photoName(number),
  mimeType: "image/png",
  data: landscape(number),
});

/** How many photos the phone holds: `landscape(0)` and onward. */
export const photoCount = (generation: number): number => 2 + generation;

export function writeConversations(inbox: Inbox, generation: number): void {
  const direct = (address: string, service = "iMessage", is_filtered = 0): [Thread, number] => {
    const handle = inbox.database.addHandle(address, service);
    return [
      new Thread(inbox, { members: [handle], identifier: address, service, columns: { is_filtered } }),
      handle,
    ];
  };
  const [withMum, mum] = direct(MUM);
  const [withDad, dad] = direct(DAD);
  const [withGrandma, grandma] = direct(GRANDMA);
  const family = new Thread(inbox, {
    members: [mum, dad, grandma],
    identifier: "chat1001",
    groupName: "Family",
    columns: inbox.groupPhoto(landscape(3)),
  });

  writeFamily(family, mum, dad, grandma);
  writeMum(withMum, mum, generation);
  writeDad(...direct(DAD, "SMS"), withDad, dad);
  writeGrandma(withGrandma, grandma);
  writeCoach(...direct(COACH, "RCS"));
  writeTutor(...direct(TUTOR));
  const [codes, sender] = direct(SHORT_CODE, "SMS", 1);
  codes.on("2025-05-28T09:12Z");
  codes.say(sender, "Your campsite booking code is 482913. Check-in is from 2 pm.");

  for (let later = 1; later <= generation; later++) {
    family.on(Date.parse("2025-06-15T18:30Z") + later * DAY_MS);
    const picture = family.send(me, photo(photoCount(later) - 1), NEWS[(later - 1) % NEWS.length]);
    family.react(grandma, picture, TAPBACK.love);
    family.say(mum, `Lovely! That makes ${photoCount(later)} for the album.`);
  }
  if (generation > 0) {
    withGrandma.on("2025-06-16T09:00Z");
    const voice = { name: "Audio Message.caf", mimeType: "audio/x-caf", data: tuneAsCaf() };
    withGrandma.send(grandma, voice, "", { is_audio_message: 1 });
  }
}

function writeFamily(chat: Thread, mum: number, dad: number, grandma: number): void {
  chat.on("2025-05-24T17:02Z");
  chat.say(mum, undefined, { item_type: 2, group_title: "Family" });
  chat.say(mum, undefined, { item_type: 1, other_handle: grandma });
  chat.say(
    mum,
    [run("The cabin is booked for "), run("14 June", { __kIMTextBoldAttributeName: 1 }), run("! 🎉")],
    {
      expressive_send_style_id: "com.apple.messages.effect.CKConfettiEffect",
    },
  );
  const url = "https://example.com/trails/lake-loop";
  const preview = { ...photo(1), name: "preview.pluginPayloadAttachment", mimeType: null, isPreview: true };
  const summary = "An easy 5 km walk with a café halfway round.";
  chat.send(dad, preview, url, linkCard({ url, title: "The Lake Loop Trail", summary, hasImage: true }));
  const dinner = chat.say(mum, "\uFFFD", poll(MUM, "Saturday dinner?", ["Barbecue", "Crêpes", "Dumplings"]));
  chat.say(dad, " ", vote(dinner, DAD, 0));
  chat.say(grandma, " ", vote(dinner, GRANDMA, 1));
  chat.say(me, " ", vote(dinner, OWNER, 1));

  chat.on("2025-06-14T19:41Z");
  const sunset = chat.send(dad, photo(0), "Made it to the lake just in time");
  chat.react(mum, sunset, TAPBACK.love);
  chat.react(me, sunset, "😍");
  const question = chat.say(grandma, "Oh, how beautiful. Is the old rowing boat still there?");
  const answer = chat.say(me, "Still there, and it still leaks 😄", replyTo(question));
  chat.react(grandma, answer, TAPBACK.laugh);
  chat.say(me, [run("Mum", { __kIMMentionConfirmedMention: MUM }), run(" we saved you the last crêpe")]);
  chat.say(mum, "On my way! ❤️");
}

function writeMum(chat: Thread, mum: number, generation: number): void {
  chat.on("2025-06-12T08:15Z");
  chat.say(mum, "Have you packed a jumper? It gets cold by the lake at night.");
  chat.react(mum, chat.say(me, "Two jumpers and the big blanket"), TAPBACK.like);
  chat.say(mum, undefined, unsent(chat.now));
  if (generation === 0) chat.say(mum, "The spare key is under the blue flowerpot.");
  else chat.forget();
  const first = { text: "I'll be home at six", at: chat.now };
  const second = { text: "I'll be home at seven", at: new Date(chat.now.getTime() + 300_000) };
  if (generation === 0) chat.say(me, first.text);
  else chat.say(me, second.text, edited([first, second]));
}

function writeDad(sms: Thread, dadBySms: number, chat: Thread, dad: number): void {
  sms.on("2024-11-02T14:20Z");
  sms.say(dadBySms, "Hardly any signal up here. Back by dark.");
  sms.say(me, "OK! Catch anything?");
  sms.say(dadBySms, "A cold");
  chat.on("2025-06-13T16:05Z");
  const typo = { text: "Can you bring the fishing rids?", at: chat.now };
  const mended = { text: "Can you bring the fishing rods?", at: new Date(chat.now.getTime() + 20_000) };
  chat.say(dad, mended.text, edited([typo, mended]));
  chat.say(me, [
    run("Already in the car. This year we "),
    run("will", { __kIMTextItalicAttributeName: 1 }),
    run(" catch one"),
  ]);
  chat.say(dad, "🎣");
}

function writeGrandma(chat: Thread, grandma: number): void {
  chat.on("2025-06-08T10:30Z");
  chat.say(me, "What's the secret to your crème brûlée?");
  const attributes = {
    IMAudioTranscription: "Real vanilla, dear, and a low oven. Take it out while it still wobbles.",
  };
  const voice = { name: "Audio Message.wav", mimeType: "audio/wav", data: tune(), attributes };
  chat.react(me, chat.send(grandma, voice, "", { is_audio_message: 1 }), TAPBACK.love);
  chat.send(grandma, { name: "IMG_1962.HEIC", mimeType: "image/heic" }, "Here is the page from my notebook");
  chat.send(me, photo(1), "Thank you! The view from my walk, in return");
}

function writeCoach(chat: Thread, coach: number): void {
  chat.on("2025-06-03T15:45Z");
  const url = "https://example.com/fixtures";
  chat.say(coach, [
    run("Training moves to Thursday at 5. Fixtures: "),
    run(url, { __kIMLinkAttributeName: { url } }),
  ]);
  chat.say(me, "Thanks, I'll be there");
}

function writeTutor(chat: Thread, tutor: number): void {
  chat.on("2025-06-10T18:00Z");
  chat.say(tutor, "你好！这个周末有什么计划？");
  chat.say(me, "我们全家去湖边 🏕️");
  chat.react(me, chat.say(tutor, "太好了！湖边 means “by the lake”. Perfect sentence."), "🙏");
  chat.say(tutor, "Enjoy the weekend, and see you on Tuesday");
}
