const CHATS = 100;
/** Each is in every 10,000th message and in no other. */
export const RARE = {
  "a rare word": "lighthouse",
  "two letters": "qx",
  "two Chinese characters": "灯塔",
  "an emoji": "🦩",
};
export const QUERIES = {
  ...RARE,
  "the commonest word": "bababa",
  "one common letter": "a",
  "a word that is nowhere": "zzyzx",
};

/** Ten years of messages of 2 to 17 words from 27,000, and a tapback for every twentieth. */
export async function messageDatabase(count, extra = 0) {
  const { SmsBuilder, appleNanoseconds } = await import("#built/mocks/personal/sms-builder.js");
  const { TAPBACK, tapback } = await import("#built/mocks/personal/payloads.js");
  const { buildBinaryPlist } = await import("#built/src/plist/build.js");
  let state = 1;
  const random = () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
  const syllables = [..."bdfgklmnpr"].flatMap((consonant) => [..."aeo"].map((vowel) => consonant + vowel));
  const word = () =>
    [...(Math.floor(27_000 ** random()) - 1).toString(30).padStart(3, "0")]
      .map((digit) => syllables[Number.parseInt(digit, 30)])
      .join("");
  const database = new SmsBuilder();
  const people = Array.from({ length: CHATS }, (_, i) => {
    const identifier = `+120255501${String(i).padStart(2, "0")}`;
    const handle = database.addHandle(identifier);
    return { handle, chat: database.addChat({ members: [handle], identifier }) };
  });
  const message_summary_info = buildBinaryPlist({ ust: true, amc: 0 });
  for (let i = 0; i < count + extra; i++) {
    const { handle, chat } = people[Math.floor(random() ** 3 * CHATS)];
    const words = Array.from({ length: 2 + random() * 16 }, word);
    const body = [
      ...words,
      ...(i % 10_000 === 0 ? Object.values(RARE) : i % 7 === 0 ? ["café 👍"] : []),
    ].join(" ");
    const at = Date.UTC(2015, 0, 1) + Math.floor((i / count) * 3650 * 86_400_000);
    const columns = {
      message_summary_info,
      date_read: appleNanoseconds(at + 5000),
      account: "E:me@example.com",
    };
    const { guid } = database.addMessage({
      chat,
      from: random() < 0.5 ? handle : undefined,
      at,
      body,
      columns,
    });
    if (i % 20 === 0)
      database.addMessage({
        chat,
        from: handle,
        at: at + 1,
        body: "Liked",
        columns: tapback(guid, TAPBACK.like),
      });
  }
  return database.toBuffer();
}
