import type { Directory } from "../../../people/directory.js";
import type { ChatEvent, ChatEventKind } from "../../model/index.js";
import type { Extras, MessageRow } from "./rows.js";

export const ITEM = { membership: 1, rename: 2, action: 3, location: 4, audioKept: 5, call: 6 } as const;
const ACTIONS: Readonly<Record<number, ChatEventKind>> = {
  0: "member-left",
  1: "photo-changed",
  2: "photo-removed",
  4: "background-changed",
  6: "background-removed",
};
const CALLS: Readonly<Record<number, string>> = {
  0: "SharePlay",
  1: "a FaceTime audio call",
  2: "a FaceTime video call",
};

/** The owner's own location events are stored as if the other person had sent them. */
export function isOwnLocationEvent({ itemType, shareDirection, otherHandle }: Extras): boolean {
  return itemType === ITEM.location && shareDirection === 0 && Boolean(otherHandle);
}

export function toEvent(
  row: MessageRow,
  extras: Extras,
  actorName: string,
  callMode: number | undefined,
  directory: Directory,
): ChatEvent {
  const kind = kindOf(row, extras);
  const hasMember = kind === "member-added" || kind === "member-removed";
  const member = hasMember ? directory.author(extras.otherHandle, !extras.otherHandle, null) : undefined;
  const title = (kind === "renamed" && extras.groupTitle) || null;
  const memberName = extras.otherHandle ? member?.name : "you";
  const deeds: Record<ChatEventKind, string> = {
    "member-added": `added ${memberName} to the conversation`,
    "member-removed": `removed ${memberName} from the conversation`,
    "member-left": "left the conversation",
    "number-changed": "changed to a new number",
    renamed: title ? `named the conversation “${title}”` : "removed the name of the conversation",
    "photo-changed": "changed the group photo",
    "photo-removed": "removed the group photo",
    "background-changed": "changed the background",
    "background-removed": "removed the background",
    "location-shared": "started sharing location",
    "location-stopped": "stopped sharing location",
    "audio-kept": "kept a voice message",
    call: `started ${CALLS[callMode ?? -1] ?? "a FaceTime call"}`,
    unknown: `changed the conversation (event ${extras.itemType}.${extras.actionType ?? 0})`,
  };
  return {
    kind,
    summary: `${actorName} ${deeds[kind]}.`,
    member: member?.address ?? null,
    memberName: member?.name ?? null,
    title,
  };
}

function kindOf(
  { handle, isFromMe }: MessageRow,
  { itemType, actionType, otherHandle, shareStatus }: Extras,
): ChatEventKind {
  switch (itemType) {
    case ITEM.membership:
      if (actionType) return actionType === 1 ? "member-removed" : "unknown";
      return !isFromMe && otherHandle && otherHandle === handle ? "number-changed" : "member-added";
    case ITEM.rename:
      return "renamed";
    case ITEM.action:
      return ACTIONS[actionType ?? 0] ?? "unknown";
    case ITEM.location:
      return shareStatus ? "location-stopped" : "location-shared";
    case ITEM.audioKept:
      return "audio-kept";
    case ITEM.call:
      return "call";
    default:
      return "unknown";
  }
}
