import { describe, expect, it } from "vitest";
import { ContactFinder } from "../../src/people/contact-finder.js";
import { contactsInBackup } from "../../src/people/find-books.js";
import { sha256 } from "../support/backup-fixture.js";
import { lacksSamples } from "../support/needs.js";
import { backupOf, sampleBook } from "./support.js";

describe.skipIf(lacksSamples())("a device-made address book", () => {
  it("gives each person the square picture, and none to a card that only says it has one", async () => {
    const contacts = await contactsInBackup(await backupOf(sampleBook()));
    const photos = await Promise.all(contacts.map((contact) => contact.photo()));
    expect(
      photos.flatMap((photo, i) => (photo ? [[contacts[i].name, photo.mimeType, sha256(photo.data)]] : [])),
    ).toEqual([
      ["This Is DFIR", "image/png", "cfd2375a91dfc95f3ce11eb8f1cb01582e01a9ada9c81c0cfdccdc4f6b7ce33a"],
      ["This DFIR", "image/jpeg", "12beebab8fa0be5d47cbcb2e423e2e79e468615b2d8ed3ac9d522228db20f3a3"],
    ]);
  });
});

it("finds an address's picture on any of the person's cards", async () => {
  const picture = { mimeType: "image/png", data: Buffer.from("png") };
  const cards = [
    { name: "Mum", addresses: ["mum@example.com"] },
    { name: "Mum", addresses: ["Mum@example.com"], photo: async () => picture },
  ];
  expect(await new ContactFinder(cards, "US").find("mum@example.com")[0].photo()).toBe(picture);
});
