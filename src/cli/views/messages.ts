import type { TimeZone } from "../../core/time/time-zone.js";
import { prefixOf } from "../../messages/model/accounts.js";
import {
  describeMessage,
  describeQuote,
  describeReaction,
  FLAG_LABELS,
} from "../../messages/model/describe.js";
import type { Message, MessageWarning } from "../../messages/model/index.js";
import { oneLine, printLines, toJson } from "../terminal/output.js";

const INDENT = "    ";

/** "2026-03-01 18:05". */
export function minuteOf(iso: string | null, zone: TimeZone): string {
  return iso === null ? "unknown date" : zone.format(iso).slice(0, 16);
}

export const describeWarning = ({
  messageGuid,
  reason,
}: Pick<MessageWarning, "messageGuid" | "reason">): string =>
  messageGuid ? `Message ${messageGuid}: ${reason}` : reason;

/** Ends a heading where one person's chats in several apps can meet. */
export const appNote = ({ guid, service }: Message): string => (prefixOf(guid) ? ` (${service})` : "");

/** A heading, and below it the words, indented so that none can pass for a heading. */
export function messageLines(message: Message, heading: string, zone: TimeZone, quoted?: Message): string[] {
  const { flags, effect, edits, reactions, replyTo, quote, goneAt, parts } = message;
  const notes = [
    ...flags.map((flag) =>
      flag === "gone" && goneAt ? `${FLAG_LABELS.gone} since ${minuteOf(goneAt, zone)}` : FLAG_LABELS[flag],
    ),
    ...(effect ? [`Sent with ${effect}`] : []),
  ];
  const earlier = edits.filter(
    (edit, i) =>
      edit.part === edits[i + 1]?.part ||
      !parts.some((part) => part.index === edit.part && part.type !== "unsent"),
  );
  const body = [
    quoted
      ? `> ${quoted.senderName}: ${oneLine(describeMessage(quoted)).slice(0, 80)}`
      : quote
        ? `> ${oneLine(describeQuote(quote)).slice(0, 80)}`
        : replyTo && "> In reply to an earlier message",
    describeMessage(message),
    ...earlier.map(({ text }) => `(Earlier: ${text})`),
    reactions.map(describeReaction).join(", "),
  ];
  return [
    oneLine([heading, ...notes.map((text) => `[${text}]`)].join("  ")),
    ...body
      .flatMap((text) => (text ? text.split(/\r\n|[\n\r\u2028\u2029]/) : []))
      .map((line) => INDENT + line),
  ];
}

/** Prints a JSON array without collecting it, and gives its length. Nothing is printed if the first item fails. */
export async function printJsonArray(items: AsyncIterable<unknown> | Iterable<unknown>): Promise<number> {
  let count = 0;
  async function* lines(): AsyncGenerator<string> {
    let previous = "[";
    for await (const item of items) {
      yield count++ === 0 ? previous : `${previous},`;
      previous = toJson(item);
    }
    yield count === 0 ? "[]" : `${previous}\n]`;
  }
  await printLines(lines());
  return count;
}
