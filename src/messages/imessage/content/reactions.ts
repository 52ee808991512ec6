import { isoOrNull } from "../../../core/time/iso.js";
import type { Directory } from "../../../people/directory.js";
import type { ReactionKind } from "../../model/index.js";
import type { ReactionEvent } from "../../model/reactions.js";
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

/** What these rows do to other messages. Votes are no reactions. */
export function reactionEvents(rows: readonly MessageRow[], directory: Directory): ReactionEvent[] {
  return rows.flatMap((row): ReactionEvent | [] => {
    const type = row.extras?.association ?? 0;
    const isSticker = type === ASSOCIATION.sticker;
    if (!isSticker && (type < ASSOCIATION.firstTapback || type >= ASSOCIATION.vote)) return [];
    const [, part = 0, targetGuid = ""] =
      /^(?:p:(\d*)[^/]*\/|bp:)?(.*)$/s.exec(row.extras?.target ?? "") ?? [];
    const actor = directory.author(row.handle, row.isFromMe, row.ownAddress);
    const [kind, emoji] = isSticker
      ? (["sticker", null] as const)
      : (TAPBACKS[type - ASSOCIATION.firstTapback] ?? ["emoji", null]);
    const [file] = row.attachments;
    return {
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
      action: isSticker ? "place" : type >= ASSOCIATION.firstRemoval ? "remove" : "set",
    };
  });
}
