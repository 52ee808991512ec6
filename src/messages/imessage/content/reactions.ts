import { isoOrNull } from "../../../core/time/iso.js";
import type { Directory } from "../../../people/directory.js";
import type { OrphanedReaction, Reaction, ReactionKind } from "../../model/index.js";
import { toAttachment } from "./attachments.js";
import type { MessageRow } from "./rows.js";

/** Values of `associated_message_type`. */
export const ASSOCIATION = { sticker: 1000, firstTapback: 2000, firstRemoval: 3000, vote: 4000 } as const;

const TAPBACKS: readonly (readonly [ReactionKind, string | null])[] = [
  ["love", "❤️"],
  ["like", "👍"],
  ["dislike", "👎"],
  ["laugh", "😂"],
  ["emphasis", "‼️"],
  ["question", "❓"],
  ["emoji", null],
  ["sticker", null],
];

/** Replays reaction rows, oldest first: a person has one tapback on a part, and any number of stickers. */
export function replayReactions(rows: readonly MessageRow[], directory: Directory): OrphanedReaction[] {
  const standing = new Map<string, OrphanedReaction>();
  for (const row of rows) {
    const type = row.extras?.association ?? 0;
    const isSticker = type === ASSOCIATION.sticker;
    if (!isSticker && (type < ASSOCIATION.firstTapback || type >= ASSOCIATION.vote)) continue;
    const [, part = 0, targetGuid = ""] =
      /^(?:p:(\d*)[^/]*\/|bp:)?(.*)$/s.exec(row.extras?.target ?? "") ?? [];
    const actor = directory.author(row.handle, row.isFromMe, row.ownAddress);
    const slot = isSticker
      ? row.guid
      : `${targetGuid} ${Number(part)} ${row.isFromMe} ${actor.person?.addresses[0]}`;
    standing.delete(slot);
    if (type >= ASSOCIATION.firstRemoval) continue;

    const [kind, emoji] = isSticker
      ? (["sticker", null] as const)
      : (TAPBACKS[type - ASSOCIATION.firstTapback] ?? ["emoji", null]);
    const [file] = row.attachments;
    standing.set(slot, {
      guid: row.guid,
      kind,
      emoji: kind === "emoji" ? row.extras?.emoji || null : emoji,
      sticker: kind === "sticker" && file ? { ...toAttachment(file, targetGuid), isSticker: true } : null,
      actor: actor.address,
      actorName: actor.name,
      isFromMe: row.isFromMe,
      part: Number(part),
      sentAt: isoOrNull(row.sent),
      targetGuid,
    });
  }
  return [...standing.values()];
}

export function withoutTarget({ targetGuid: _, ...reaction }: OrphanedReaction): Reaction {
  return reaction;
}
