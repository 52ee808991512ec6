import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { exportContacts } from "../../dist/src/index.js";
import { buildAddressBook, buildContactPhotos } from "../../mocks/personal/address-book.js";
import { readVcards } from "../../src/people/vcard-reader.js";
import { noise, PASSWORD } from "../support/backup-fixture.js";
import { lacks, lacksSamples } from "../support/needs.js";
import { scratch } from "../support/scratch.js";
import { folderOf, inHome, messagesOf, sampleBook, withSql } from "./support.js";

const PYTHON = "/usr/bin/python3";
const lacksVobject = lacks("python3-vobject", spawnSync(PYTHON, ["-c", "import vobject"]).status === 0);

/** Prints each card as its lines: [name with its parameters and label, value]. */
const READ_BACK = `
import hashlib, json, sys, vobject
def plain(v):
    if isinstance(v, bytes): return hashlib.sha256(v).hexdigest()
    return v if isinstance(v, (str, list)) else list(vars(v).values())
def lines(card):
    labels = {line.group: line.value for line in card.contents.get("x-ablabel", [])}
    for line in card.getChildren():
        words = [line.name] + [k + "=" + ",".join(v) for k, v in sorted(line.params.items()) if k != "ENCODING"]
        if line.group in labels: words.append(labels[line.group])
        if line.name not in ("X-ABLABEL", "VERSION", "PRODID"): yield [" ".join(words), plain(line.value)]
text = open(sys.argv[1], encoding="utf-8", newline="").read()
print(json.dumps([list(lines(card)) for card in vobject.readComponents(text, validate=True)]))`;

async function exported(files, options) {
  const out = join(scratch(), "contacts.vcf");
  return exportContacts(folderOf(files, options), { ...options, out });
}

function readBack({ path }) {
  const { stdout, stderr } = spawnSync(PYTHON, ["-c", READ_BACK, path], { encoding: "utf8" });
  expect(stderr).toBe("");
  return JSON.parse(stdout);
}

const book = (bytes) => inHome("AddressBook/AddressBook.sqlitedb", bytes);
const images = (bytes) => inHome("AddressBook/AddressBookImages.sqlitedb", bytes);
const literal = (text) => `CAST(X'${Buffer.from(text).toString("hex")}' AS TEXT)`;
const bookWith = (sql) =>
  book(
    withSql(
      `${["Note", "Birthday", "Department", "JobTitle"].map((name) => `ALTER TABLE ABPerson ADD ${name};`).join("")}
      CREATE TABLE ABMultiValueEntry (parent_id, key, value); CREATE TABLE ABMultiValueEntryKey (value); ${sql}`,
      buildAddressBook([]),
    ),
  );

describe.skipIf(lacksVobject)("an independent parser reads back", () => {
  it.skipIf(lacksSamples())("a device-made address book, with its labels and photos", async () => {
    const result = await exported(sampleBook(), { password: PASSWORD });
    expect(result).toMatchObject({ contacts: 8, photos: 2, problems: [], warnings: [] });
    const cards = readBack(result);
    const count = (name) => cards.flat().filter(([line]) => line.startsWith(name)).length;
    // The two linked cards have one number and one e-mail address between them.
    expect(["TEL", "EMAIL", "ADR", "URL"].map(count)).toEqual([6, 3, 1, 1]);
    const [linked, company, memoji, photo, , , labelled] = cards.map(Object.fromEntries);
    expect(linked).toMatchObject({ FN: "This Is DFIR Two", UID: "A7B06A78-483F-44C5-BBD6-FA299AAE590A" });
    expect(company).toMatchObject({
      N: ["", "", "", "", ""],
      FN: "Apple Inc.",
      "X-ABSHOWAS": "COMPANY",
      "TEL _$!<Main>!$_": "1-800-MY-APPLE",
      "ADR TYPE=WORK": ["", "", "One Apple Park Way", "Cupertino", "CA", "95014", "United States"],
    });
    expect(memoji["PHOTO TYPE=PNG"]).toBe("cfd2375a91dfc95f3ce11eb8f1cb01582e01a9ada9c81c0cfdccdc4f6b7ce33a");
    expect(photo["PHOTO TYPE=JPEG"]).toBe("12beebab8fa0be5d47cbcb2e423e2e79e468615b2d8ed3ac9d522228db20f3a3");
    expect(Object.keys(labelled)).toEqual([
      "N",
      "FN",
      "TEL TYPE=CELL",
      "TEL TextNow",
      "EMAIL TYPE=INTERNET",
      "UID",
    ]);
  });

  it("every kind of value, and one card for linked ones", async () => {
    const result = await exported([
      bookWith(`
        INSERT INTO ABPerson (First, Middle, Last, Prefix, Suffix, Nickname, Organization, Department, JobTitle, Note, Birthday, PersonLink)
          VALUES ('Ann', 'B', 'Cole', 'Dr', 'Jr', 'Annie', 'Inn, Ltd', 'Bar', 'Cook', 'one', '-654696000.0', 7);
        INSERT INTO ABPerson (First, Note, PersonLink, IsPreferredName) VALUES ('A', 'two', 7, 0);
        INSERT INTO ABPerson (Birthday) VALUES ('-12522859200.000000');
        INSERT INTO ABMultiValueEntryKey VALUES ('service'), ('username'), ('url'), ('street');
        INSERT INTO ABMultiValue VALUES (1, 1, 3, 1, '555-0101'), (2, 1, 3, 2, '555-0101'), (3, 2, 3, 2, '555 0101'),
          (4, 2, 3, NULL, '555 0101,,12'), (5, 1, 13, NULL, NULL), (6, 1, 46, NULL, NULL), (7, 1, 23, 1, 'Bo'),
          (8, 1, 12, NULL, '43200'), (9, 3, 4, 99, 'x@example.com'), (10, 1, 16, NULL, 'ringtone'), (11, 1, 5, 1, NULL);
        INSERT INTO ABMultiValueEntry VALUES (5, 1, 'Skype'), (5, 2, 'ann'), (6, 1, 'a";b:c'), (6, 3, 'https://example.com/a,b'),
          (11, 4, 'Flat 2' || char(10) || 'Lake Road');`),
    ]);
    expect(readBack(result)).toEqual([
      [
        ["N", ["Cole", "Ann", "B", "Dr", "Jr"]],
        ["FN", "Ann B Cole"],
        ["NICKNAME", "Annie"],
        ["ORG", ["Inn, Ltd", "Bar"]],
        ["TITLE", "Cook"],
        ["TEL TYPE=HOME", "555-0101"],
        ["TEL TYPE=CELL", "555-0101"],
        ["TEL", "555 0101,,12"],
        ["IMPP X-SERVICE-TYPE=Skype", "skype:ann"],
        ["X-SOCIALPROFILE TYPE=a';b:c", "https://example.com/a,b"],
        ["X-ABRELATEDNAMES _$!<Home>!$_", "Bo"],
        ["X-ABDATE", "2001-01-01"],
        ["ADR TYPE=HOME", ["", "", "Flat 2\nLake Road", "", "", "", ""]],
        ["BDAY", "1980-04-03"],
        ["NOTE", "one\n\ntwo"],
      ],
      [
        ["N", ["", "", "", "", ""]],
        ["FN", "x@example.com"],
        ["EMAIL TYPE=INTERNET", "x@example.com"],
        ["BDAY X-APPLE-OMIT-YEAR=1604", "1604-03-02"],
      ],
    ]);
  });

  it("any text as that text, from lines of at most 75 bytes", async () => {
    const pieces = ["\nEND:VCARD\nBEGIN:VCARD\n", ...'\\n,;:"= \té王👵', " ".repeat(160), "\\n"];
    const texts = fc
      .sample(fc.array(fc.constantFrom(...pieces), { maxLength: 80, size: "max" }), 40)
      .map((each) => `a${each.join("")}z`);
    const rows = texts.map(literal).map(
      (text, i) => `INSERT INTO ABPerson (Last, Note) VALUES (${text}, ${text});
        INSERT INTO ABMultiValueLabel VALUES (${text} || ${i}); INSERT INTO ABMultiValue VALUES (NULL, ${i + 1}, 3, ${i + 3}, ${text});`,
    );
    const result = await exported([bookWith(rows.join(""))]);
    expect(readBack(result)).toEqual(
      texts.map((text, i) => [
        ["N", [text, "", "", "", ""]],
        ["FN", text],
        [`TEL ${text}${i}`, text],
        ["NOTE", text],
      ]),
    );
    const lines = new TextDecoder("utf-8", { fatal: true }).decode(readFileSync(result.path)).split("\r\n");
    expect(lines.filter((line) => Buffer.byteLength(line) > 75 || /[\r\n]/.test(line))).toEqual([]);
  });
});

describe("exporting contacts", () => {
  const cards = [{ name: "Mum", addresses: ["555 0101"], portrait: [1, 2, 3] }];
  const namesIn = ({ path }) => readVcards(readFileSync(path)).contacts.map(({ name }) => name);

  it("goes on past a bad birthday, control characters and damaged pictures, and names what is lost", async () => {
    const people = `INSERT INTO ABPerson (First, Birthday) VALUES (${literal("M\x1bum")}, 'soon'), (X'446164', '63113904000')`;
    const result = await exported([bookWith(people), images(noise(4096))]);
    expect(namesIn(result)).toEqual(["Mum", "Dad"]);
    expect(readFileSync(result.path, "utf8")).not.toContain("BDAY");
    expect(messagesOf(result.problems)).toEqual([
      expect.stringMatching(/the birthday of M.um is no date/),
      expect.stringMatching(/AddressBookImages.sqlitedb cannot be read/),
    ]);
  });

  it("loses only the cards on a damaged page", async () => {
    const many = Array.from({ length: 600 }, (_, i) => ({ name: `Person number ${i}`, addresses: [] }));
    const bytes = buildAddressBook(many);
    const page = Math.floor(bytes.indexOf("Person number 300") / 4096) * 4096;
    const result = await exported([book(bytes.fill(0xff, page, page + 4096))]);
    expect(result.contacts).toBeGreaterThan(400);
    expect(namesIn(result)).toEqual(expect.arrayContaining(["Person number 0", "Person number 599"]));
    expect(messagesOf(result.problems)).toEqual([
      expect.stringContaining("part of its table ABPerson is damaged"),
    ]);
  });

  it("says so if a photo is of no known kind, unless the card has another", async () => {
    const spoilt = (sql) =>
      exported([book(buildAddressBook(cards)), images(withSql(sql, buildContactPhotos(cards)))]);
    const { photos, problems } = await spoilt("UPDATE ABThumbnailImage SET data = X'0102'");
    expect([photos, ...messagesOf(problems)]).toEqual([0, expect.stringContaining("photo on card 1")]);
    expect(
      await spoilt(
        "UPDATE ABThumbnailImage SET format = 5; INSERT INTO ABThumbnailImage VALUES (1, 0, X'0102')",
      ),
    ).toMatchObject({ photos: 1, problems: [] });
  });

  it("says so if the numbers are lost with the definition of their table", async () => {
    const bytes = buildAddressBook(cards);
    bytes.write(")", bytes.indexOf("UID INTEGER"));
    const { contacts, problems } = await exported([book(bytes)]);
    expect([contacts, ...messagesOf(problems)]).toEqual([
      1,
      expect.stringContaining("ABMultiValue is damaged"),
    ]);
  });

  it.each([
    ["NOT_FOUND", []],
    ["BACKUP_DAMAGED", [book(noise(4096))]],
    ["BACKUP_DAMAGED", [book(withSql("CREATE TABLE other (a)"))]],
  ])("fails with %s, and writes nothing, without a usable address book", async (code, files) => {
    const out = join(scratch(), "contacts.vcf");
    await expect(exportContacts(folderOf(files), { out })).rejects.toMatchObject({ code });
    expect(existsSync(out)).toBe(false);
  });

  it("replaces its own file, and no other", async () => {
    const backup = folderOf([book(buildAddressBook(cards)), images(buildContactPhotos(cards))]);
    const out = join(scratch(), "contacts.vcf");
    await exportContacts(backup, { out });
    expect(await exportContacts(backup, { out })).toMatchObject({ path: out, contacts: 1, photos: 1 });
    writeFileSync(out, "BEGIN:VCARD\r\nVERSION:3.0\r\nFN:Mine\r\nEND:VCARD\r\n");
    await expect(exportContacts(backup, { out })).rejects.toMatchObject({ code: "OUTPUT_EXISTS" });
    await expect(exportContacts(backup, { out: join(backup, "a.vcf") })).rejects.toThrow("inside the backup");
    await expect(exportContacts(backup, { out: scratch() })).rejects.toThrow("is a folder");
    expect(namesIn({ path: out })).toEqual(["Mine"]);
  });
});
