import type { OrphanedReaction, Reaction } from "./index.js";

/** Something done to a message: a person has one reaction on a part, and any number of stickers placed on it. */
export interface ReactionEvent extends OrphanedReaction {
  action: "set" | "remove" | "place";
}

/** The reactions that stand after these events, which are in order of time. */
export function replay(
  events: readonly ReactionEvent[],
  personAt: (address: string) => { addresses: string[] } | undefined,
): OrphanedReaction[] {
  const standing = new Map<string, OrphanedReaction>();
  for (const { action, ...reaction } of events) {
    const { guid, targetGuid, part, isFromMe, actor } = reaction;
    const who = isFromMe || (actor && (personAt(actor)?.addresses[0] ?? actor));
    const slot = action === "place" ? guid : `${targetGuid} ${part} ${who}`;
    standing.delete(slot);
    if (action !== "remove") standing.set(slot, reaction);
  }
  return [...standing.values()];
}

/** The event that left this reaction on a message. */
export function eventOf(reaction: Reaction, targetGuid: string): ReactionEvent {
  return { ...reaction, targetGuid, action: reaction.sticker ? "place" : "set" };
}

export function withoutTarget({ targetGuid: _, ...reaction }: OrphanedReaction): Reaction {
  return reaction;
}

export function inOrderOfTime(events: Iterable<ReactionEvent>): ReactionEvent[] {
  const timeOf = ({ sentAt }: ReactionEvent): number => Date.parse(sentAt ?? "") || 0;
  return [...events].sort((a, b) => timeOf(a) - timeOf(b));
}
