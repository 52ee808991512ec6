import type { Person } from "../../people/person.js";

export type { Person };

/** A conversation as the phone shows it: one person's SMS and iMessage threads are one chat. */
export interface Chat {
  /** An address, a group's identifier or "unfiled". The same on every run; not safe as a path. */
  id: string;
  /** The group's name, else the names of the participants. */
  name: string;
  isGroup: boolean;
  /** The phone keeps it out of the main list: an unknown sender, adverts or junk. */
  isFiltered: boolean;
  /** The current members, without the owner. */
  participants: Person[];
  /** Those who wrote in it, or were added or removed, and are not members now. */
  formerParticipants: Person[];
  messageCount: number;
  firstMessageAt: string | null;
  lastMessageAt: string | null;
}

export interface ChatDay {
  /** Such as "2026-03-01". */
  day: string;
  messageCount: number;
}
