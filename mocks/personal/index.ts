import { buildAddressBook, buildContactPhotos } from "./address-book.js";
import { callFiles } from "./calls.js";
import { CONTACTS, photoCount, photoName, writeConversations } from "./conversations.js";
import { landscape } from "./landscape.js";
import { Inbox, type PersonalFile } from "./thread.js";
import { whatsAppFiles } from "./whatsapp.js";

export { DELETED_WORD, SEARCH_WORD } from "./conversations.js";
export type { PersonalFile };

/** More photos for the camera roll, which no later generation brings back once they are deleted. */
export const album = (): PersonalFile[] =>
  Array.from({ length: 12 }, (_, i) => ({
    domain: "CameraRollDomain",
    path: `Media/DCIM/101APPLE/${photoName(1000 + i)}`,
    data: landscape(1000 + i),
  }));

const generations = new Map<number, PersonalFile[]>();

/**
 * The simulated phone's messages, contacts, calls and photos, the same on every call. Each generation adds
 * messages and a photo; generation 1 also edits one message, deletes one for good
 * and adds a voice message that must be converted.
 * The buffers are shared between callers, so leave them unchanged.
 */
export function personalFiles(generation: number): PersonalFile[] {
  const files = generations.get(generation) ?? build(generation);
  generations.set(generation, files);
  return [...files];
}

function build(generation: number): PersonalFile[] {
  const inbox = new Inbox();
  writeConversations(inbox, generation);
  return [
    { domain: "HomeDomain", path: "Library/SMS/sms.db", data: inbox.database.toBuffer() },
    {
      domain: "HomeDomain",
      path: "Library/AddressBook/AddressBook.sqlitedb",
      data: buildAddressBook(CONTACTS),
    },
    {
      domain: "HomeDomain",
      path: "Library/AddressBook/AddressBookImages.sqlitedb",
      data: buildContactPhotos(CONTACTS),
    },
    ...callFiles(),
    ...inbox.files,
    ...whatsAppFiles(generation),
    ...Array.from({ length: photoCount(generation) }, (_, number) => ({
      domain: "CameraRollDomain",
      path: `Media/DCIM/100APPLE/${photoName(number)}`,
      data: landscape(number),
    })),
  ];
}
