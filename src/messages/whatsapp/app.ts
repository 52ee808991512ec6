import { adviceIfWithheld, WHATSAPP_ACCOUNTS, WHATSAPP_FILES } from "../../people/whatsapp.js";
import type { Prefix } from "../model/accounts.js";
import type { MessageApp } from "../model/app.js";
import { ASSOCIATIONS_FILE, MEDIA_FOLDERS, pathInside } from "./paths.js";

const [PERSONAL, BUSINESS] = WHATSAPP_ACCOUNTS;

/** WhatsApp, then WhatsApp Business. The only file of this folder that others import. */
export const WHATSAPP: readonly MessageApp[] = [
  account(PERSONAL, "whatsapp:"),
  // Nothing in a bare database tells the two apart.
  { ...account(BUSINESS, "whatsapp-business:"), fileNames: [] },
];

function account({ service, domain }: { service: string; domain: string }, prefix: Prefix): MessageApp {
  const { chats, contacts, lids, calls } = WHATSAPP_FILES;
  return {
    name: service,
    prefix,
    database: { domain, path: chats, table: "ZWAMESSAGE" },
    beside: { names: [contacts, lids], others: [calls, ASSOCIATIONS_FILE] },
    adviceIfWithheld: adviceIfWithheld(service),
    fileNames: [chats],
    media: { domains: [domain], folder: "", folders: MEDIA_FOLDERS, inside: pathInside },
    async read(database, context) {
      const { WhatsAppSource } = await import("./source.js");
      return WhatsAppSource.open(database, { service, prefix }, context);
    },
  };
}
