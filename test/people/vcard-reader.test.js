import { describe, expect, it } from "vitest";
import { seededNumbers } from "../../mocks/seeded.js";
import { readVcards } from "../../src/people/vcard-reader.js";
import { noise } from "../support/backup-fixture.js";

const JPEG = Buffer.concat([Buffer.from("ffd8ffe0", "hex"), noise(300)]);
const base64 = (separator) =>
  JPEG.toString("base64")
    .match(/.{1,72}/g)
    .join(separator);
const card = (version, ...lines) =>
  ["BEGIN:VCARD", `VERSION:${version}`, ...lines, "END:VCARD", ""].join("\r\n");
const read = (file) =>
  readVcards(Buffer.from(file)).contacts.map(({ name, addresses }) => [name, ...addresses]);

const ZOE = ["Zoë Müller", "+1 202 555 0101", "zoe@example.com"];
const SAVED_BY = {
  Apple: card(
    "3.0",
    "N:Müller;Zoë;;;",
    "FN:Zoë Müller",
    "item1.TEL;type=CELL;type=VOICE;type=pref:+1 202 555 0101",
    "item1.X-ABLabel:_$!<Mobile>!$_",
    "item2.EMAIL;type=INTERNET:zoe@example.com",
    `PHOTO;ENCODING=b;TYPE=JPEG:${base64("\r\n ")}`,
  ),
  Google: card(
    "3.0",
    "FN:Zoë Müller",
    "TEL;TYPE=CELL:+1 202 555 0101",
    "EMAIL;TYPE=INTERNET;TYPE=HOME:zoe@exam\r\n ple.com",
    "NOTE:TEL\\: 999\\nEND\\:VCARD",
    "PHOTO:https://example.com/contacts/photo",
    `PHOTO;ENCODING=b:${base64("\r\n ")}`,
  ),
  Android: card(
    "2.1",
    "FN;CHARSET=UTF-8;ENCODING=QUOTED-PRINTABLE:=5A=6F=C3=\r\n=AB=20=4D=C3=BC=6C=6C=65=72=\r\n",
    `PHOTO;ENCODING=BASE64;JPEG:${base64("\r\n ")}\r\n`,
    "TEL;CELL;PREF:+1 202 555 0101",
    "EMAIL;X-CUSTOM(CHARSET=UTF-8,ENCODING=QUOTED-PRINTABLE,=41):zoe@example.com",
  ),
  Outlook: Buffer.from(
    card(
      "2.1",
      "N;LANGUAGE=de;CHARSET=Windows-1252:Müller;Zoë",
      "LABEL;WORK;ENCODING=QUOTED-PRINTABLE:1 Lake Road=0D=0A=\r\nTEL:999",
      "TEL;WORK;VOICE:+1 202 555 0101",
      `PHOTO;TYPE=JPEG;ENCODING=BASE64:\r\n${base64("\r\n")}\r\n`,
      "EMAIL;PREF;INTERNET:zoe@example.com",
    ),
    "latin1",
  ),
  "a program that writes 4.0": card(
    "4.0",
    "FN:Zoë Müller",
    'TEL;VALUE=uri;TYPE="voice,home";LABEL="a:b":tel:+1 202 555 0101',
    "EMAIL;PREF=1:zoe@example.com",
    `PHOTO:data:image/jpeg;base64,${base64("\r\n\t")}`,
  ),
};

describe("a .vcf file", () => {
  it.each(Object.keys(SAVED_BY))("from %s gives the name, the addresses and the picture", async (program) => {
    expect(read(SAVED_BY[program])).toEqual([ZOE]);
    const [contact] = readVcards(Buffer.from(SAVED_BY[program])).contacts;
    expect(await contact.photo()).toEqual({ mimeType: "image/jpeg", data: JPEG });
  });

  const text = SAVED_BY.Apple;
  it.each([
    ["a byte-order mark", `\uFEFF${text}`],
    ["line feeds alone", text.replaceAll("\r", "")],
    ["carriage returns alone", text.replaceAll("\n", "")],
    ["doubled line ends", text.replaceAll("\r\n", "\r\n\r\n")],
    ["indented lines", text.replace(/^(?=.)/gm, "  ")],
    ["blanks after every line", SAVED_BY.Google.replaceAll("\r", "  \r")],
    ["UTF-16", Buffer.from(`\uFEFF${text}`, "utf16le")],
    ["UTF-16 without a mark", Buffer.from(text, "utf16le").swap16()],
    ["a code page that it does not name", Buffer.from(text, "latin1")],
    ["names in lower case", text.replace(/^[A-Z]+/gm, (name) => name.toLowerCase())],
    [
      "a fold inside a letter",
      Buffer.from(Buffer.from(text).toString("latin1").replaceAll("\xc3", "\xc3\r\n "), "latin1"),
    ],
  ])("reads the same with %s", (_, file) => expect(read(file)).toEqual([ZOE]));

  it("decodes the code page that a value names", () => {
    const named = (charset, bytes) => card("2.1", `FN;CHARSET=${charset};QUOTED-PRINTABLE:${bytes}`);
    const file =
      named("windows-1251", "=CC=E0=EC=E0") + named("SHIFT_JIS", "=95=5C") + named("nonsense", "=8Aa=E9");
    expect(read(file)).toEqual([["Мама"], ["表"], ["Šaé"]]);
  });

  it("finds a name on a card that has no FN, and passes over a card that has none", () => {
    const cards = [
      ["N:Hill\\; Jr\\, MD;Sam;T"],
      ["FN:", "N:王;小明"],
      ["N:Desk;Front", "ORG:Inn;Sales", "X-ABShowAs:COMPANY"],
      ["TEL:555"],
    ];
    expect(read(cards.map((lines) => card("3.0", ...lines).trim()).join(""))).toEqual([
      ["Sam T Hill; Jr, MD"],
      ["王小明"],
      ["Inn"],
    ]);
  });

  it("keeps an assistant's card apart from the one that holds it", () => {
    const file = card("2.1", "FN:Boss", "AGENT:", card("2.1", "FN:Aide", "TEL:222"), "TEL:111");
    expect(read(file)).toEqual([
      ["Boss", "111"],
      ["Aide", "222"],
    ]);
  });

  it("keeps the whole cards before damage, whatever the damage is", async () => {
    const random = seededNumbers("vcard", process.env.IBACKUP_TEST_SEED ?? 1);
    const files = Object.values(SAVED_BY);
    for (let round = 0; round < 200; round++) {
      const damaged = Buffer.from(files[round % files.length]);
      for (let i = 0; i < 6; i++)
        damaged[random(damaged.length)] = i % 2 ? random(256) : ':;="\\\n'.charCodeAt(random(6));
      const { contacts } = readVcards(
        Buffer.concat([Buffer.from(text), damaged.subarray(0, random(damaged.length))]),
      );
      expect(contacts[0]).toMatchObject({ name: ZOE[0], addresses: ZOE.slice(1) });
      for (const contact of contacts) await contact.photo();
    }
  });
});
