import type { MessageApp } from "../model/app.js";
import { pathInside } from "./content/paths.js";

/** Apple's Messages, on a phone or a Mac. The only file of this folder that others import. */
export const IMESSAGE: MessageApp = {
  name: "Messages",
  prefix: "",
  database: { domain: "HomeDomain", path: "Library/SMS/sms.db", table: "message" },
  beside: { names: [], others: [] },
  fileNames: ["chat.db", "sms.db"],
  media: {
    domains: ["MediaDomain", "HomeDomain"],
    folder: "Library/SMS/",
    folders: ["Library/SMS/"],
    inside: pathInside,
  },
  async read(database, context) {
    // Loaded only now, so that a pull can ask where the messages are at no cost.
    const { DatabaseSource } = await import("./database/source.js");
    return new DatabaseSource(database, context);
  },
};
