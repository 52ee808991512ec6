import type { ChatEvent, ChatEventKind } from "../model/index.js";
import type { StoredCall } from "./blobs.js";
import { NOBODY, type Roster, type Speaker } from "./roster.js";
import { type Row, TYPE } from "./tables.js";

/** What somebody did, and the sentence for when the row does not say who. "%" stands for a name or a title. */
type Wording = readonly [kind: ChatEventKind, deed: string | null, withoutActor: string];

const byCodes = (entries: [codes: number[], ...Wording][]): ReadonlyMap<number | null, Wording> =>
  new Map(entries.flatMap(([codes, ...wording]) => codes.map((code) => [code, wording] as const)));

const NEW_NUMBER: Wording = ["number-changed", "changed to a new number", "Someone changed to a new number"];
const TIMER: Wording = [
  "unknown",
  "changed the timer of disappearing messages",
  "The timer of disappearing messages was changed",
];
const RENAMED_IN_JSON = 56;

/** By `ZGROUPEVENTTYPE`. */
const GROUP_EVENTS = byCodes([
  [[1, RENAMED_IN_JSON], "renamed", "named the conversation %", "The conversation was named %"],
  [[2, 50], "member-added", "added % to the conversation", "% joined the conversation"],
  [[3], "member-left", "left the conversation", "Someone left the conversation"],
  [[4], "photo-changed", "changed the group photo", "The group photo was changed"],
  [[5], "photo-removed", "removed the group photo", "The group photo was removed"],
  [[7], "member-removed", "removed % from the conversation", "Removed from the conversation: %"],
  [[9], ...NEW_NUMBER],
  [[12], "unknown", "created the group", "The group was created"],
  [[15, 23], "member-added", null, "% joined the conversation"],
  [[17], "unknown", "changed the group's description", "The group's description was changed"],
  [[26], ...TIMER],
]);
const NOTICES = byCodes([
  [[2], "unknown", null, "Messages and calls are end-to-end encrypted"],
  [[3, 36], "unknown", "has a new security code", "A security code changed"],
  [[5, 6], ...NEW_NUMBER],
  [[1, 21, 45], "call", "made a voice call that was missed", "Missed voice call"],
  [[4, 22, 46], "call", "made a video call that was missed", "Missed video call"],
]);

const EVENT_TYPES: readonly (number | null)[] = [TYPE.groupEvent, TYPE.notice, TYPE.timer, TYPE.call];
export const isEvent = ({ type }: Row): boolean => EVENT_TYPES.includes(type);

/** `sender` is who the row names, which for an addition or a removal is not who did it. */
export function toEvent(
  row: Row,
  sender: Speaker,
  roster: Roster,
  call: StoredCall | undefined,
): { event: ChatEvent; actor: Speaker; isKnown: boolean } {
  const known = wordingOf(row, call);
  const [kind, deed, withoutActor] = known ?? [
    "unknown",
    null,
    `The conversation changed (event ${row.type}.${row.eventType ?? 0})`,
  ];
  const hasMembers = kind === "member-added" || kind === "member-removed";
  const [actorJid, memberJids] = hasMembers ? (row.text ?? "").split(";") : [];
  const members = memberJids ? memberJids.split(",").map((jid) => roster.speaker(jid.trim())) : [sender];
  const actor = deed === null ? NOBODY : hasMembers ? roster.speaker(actorJid?.trim()) : sender;
  const member = hasMembers && members[0] !== NOBODY ? members[0] : undefined;
  const title = kind === "renamed" ? titleIn(row) : null;
  const names = members.map((each) => (each === NOBODY ? "someone" : each.isOwner ? "you" : each.name));
  const object = hasMembers ? names.join(", ") : title ? `“${title}”` : "anew";
  const sentence =
    actor === NOBODY
      ? withoutActor.replace("%", (_, at) =>
          at === 0 ? object.replace(/^(y(?=ou\b)|s(?=omeone\b))/, (first) => first.toUpperCase()) : object,
        )
      : `${actor.name} ${deed?.replace("%", () => object)}`;
  return {
    event: {
      kind,
      summary: `${sentence}.`,
      member: member?.address ?? null,
      memberName: member?.name ?? null,
      title,
    },
    actor,
    isKnown: known !== undefined,
  };
}

function wordingOf({ type, eventType, isFromMe }: Row, call: StoredCall | undefined): Wording | undefined {
  if (type === TYPE.timer) return TIMER;
  if (type !== TYPE.call) return (type === TYPE.notice ? NOTICES : GROUP_EVENTS).get(eventType);
  const what = call ? `${call.isVideo ? "video" : "voice"} call` : "call";
  const seconds = Math.round(call?.seconds ?? 0);
  const length = seconds >= 60 ? `${Math.floor(seconds / 60)} min ${seconds % 60} s` : `${seconds} s`;
  const missed = isFromMe ? " that was not answered" : " that was missed";
  const outcome = call?.isMissed ? missed : seconds > 0 ? ` of ${length}` : "";
  return ["call", `made a ${what}${outcome}`, `A ${what}${outcome}`];
}

function titleIn({ text, eventType }: Row): string | null {
  if (eventType !== RENAMED_IN_JSON) return text || null;
  try {
    const title: unknown = JSON.parse(text ?? "")?.new_subject;
    return typeof title === "string" && title ? title : null;
  } catch {
    return text || null;
  }
}
