// The ids of a WhatsApp account's chats, messages and attachments begin with its prefix. Those of Messages have none.
import { IbackupError } from "../../core/errors.js";

const APP_CHOICES = ["messages", "whatsapp", "all"] as const;

/** Apple's Messages, WhatsApp with WhatsApp Business, or all of them. */
export type AppChoice = (typeof APP_CHOICES)[number];

export const PREFIXES = ["", "whatsapp:", "whatsapp-business:"] as const;
export type Prefix = (typeof PREFIXES)[number];

export const prefixOf = (id: string): Prefix => PREFIXES.findLast((prefix) => id.startsWith(prefix)) ?? "";

const LABELS = { "": undefined, "whatsapp:": "WhatsApp", "whatsapp-business:": "WhatsApp Business" } as const;

/** What tells a chat or a message apart from those in Messages, which need no label. */
export const appLabel = (id: string): string | undefined => LABELS[prefixOf(id)];

export const isChosen = (choice: AppChoice, id: string): boolean =>
  choice === "all" || (choice === "messages") === (prefixOf(id) === "");

/** As a person or a program gave it. `name` is what they call the option. */
export function toAppChoice(given: unknown, name: string): AppChoice | undefined {
  const choice = APP_CHOICES.find((each) => each === String(given).trim().toLowerCase());
  if (choice || given === undefined) return choice;
  throw new IbackupError("INVALID_ARGUMENT", `${name} is "${given}", which is not an app that can be read.`, {
    hint: "Choose messages, whatsapp (which includes WhatsApp Business) or all.",
  });
}
