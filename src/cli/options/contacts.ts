import { locateContacts } from "../../people/find-books.js";
import { announced } from "./backup.js";

export const CONTACTS_OPTION = {
  contacts: {
    type: "string",
    describe:
      "Take names from this .vcf file, other backup, AddressBook.sqlitedb or Mac's AddressBook folder",
  },
} as const;

export const contactsPath = (
  { contacts }: { contacts?: string | undefined },
  store: string,
): string | undefined =>
  contacts === undefined ? undefined : announced(locateContacts(contacts, store)).path;
