import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { buildAddressBook } from "../../mocks/personal/address-book.js";
import { backupWith, MUM, opened, testStore } from "../messages/support.js";
import { PASSWORD } from "../support/backup-fixture.js";
import { scratch } from "../support/scratch.js";
import { folderOf, inHome } from "./support.js";

const CARD = "BEGIN:VCARD\r\nVERSION:3.0\r\nFN:Mother\r\nTEL:(202) 555-0101\r\nEND:VCARD\r\n";
const MOTHER = [{ name: "Mother", addresses: [MUM] }];
const backup = backupWith(({ say }) => say("Hello"));

function saved(content, name = "contacts.vcf", folder = scratch()) {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

async function sender(contacts, options) {
  const messages = await opened(backup, { ...options, contacts });
  return [(await messages.list())[0].senderName, ...messages.warnings().map(({ reason }) => reason)];
}

describe("names for messages come from", () => {
  it("a .vcf file, or a folder of them", async () => {
    expect(await sender(saved(CARD))).toEqual(["Mother"]);
    expect(await sender(join(saved(CARD, "Mother.VCF"), ".."))).toEqual(["Mother"]);
  });

  it("another backup, by its phone's name", async () => {
    const { layout, publish } = testStore();
    publish(() => {}, { contacts: MOTHER, name: "Old iPhone" });
    expect(await sender("old iphone", { dir: layout.store })).toEqual(["Mother"]);
  });

  it("an encrypted backup that has nothing else, with its own password", async () => {
    const other = folderOf([inHome("AddressBook/AddressBook.sqlitedb", buildAddressBook(MOTHER))], {
      password: PASSWORD,
    });
    expect(await sender(other, { otherPasswords: [PASSWORD] })).toEqual(["Mother"]);
    await expect(sender(other)).rejects.toThrow(`The password of ${other} is needed.`);
  });

  it("what there is of a file that was cut short, with a warning", async () => {
    expect(await sender(saved(`${CARD}BEGIN:VCARD\r\nFN:Da`))).toEqual([
      "Mother",
      expect.stringContaining("cut short"),
    ]);
  });

  it("the backup's own, with a warning, if the file or the other backup has no usable card", async () => {
    const empty = folderOf([inHome("AddressBook/AddressBook.sqlitedb", buildAddressBook([]))]);
    for (const source of [saved("BEGIN:VCARD\nTEL:1\nEND:VCARD"), empty])
      expect(await sender(source)).toEqual(["Mum", expect.stringContaining("no card")]);
  });
});

it.each([
  ["a spreadsheet", () => saved("Name,Phone\nMother,555", "contacts.csv"), "is not an address book"],
  ["an empty file", () => saved(""), "is empty"],
  ["a folder without cards", scratch, "no address book"],
  ["a backup without an address book", () => folderOf([]), "has no address book"],
])("%s is refused as contacts", (_, make, words) => expect(sender(make())).rejects.toThrow(words));
