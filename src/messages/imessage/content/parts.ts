import type { MessagePart, TextRun } from "../../model/index.js";
import type { AttributedString, Attributes } from "../typedstream/foundation.js";
import type { MessageAttachments } from "./attachments.js";
import { ATTRIBUTE, stringIn, toRuns } from "./runs.js";

const ATTACHMENT_MARK = "\uFFFC";
const AROUND_MARKS = /(\uFFFC)/;

/** Splits a body into bubbles, and takes from `attachments` those that it names. */
export function toParts(body: AttributedString, attachments: MessageAttachments): MessagePart[] {
  const parts: MessagePart[] = [];
  for (const { start, length, attributes } of body.runs) {
    const text = body.text.slice(start, start + length);
    const stored = attributes.get(ATTRIBUTE.part);
    const index = typeof stored === "number" ? stored : undefined;
    if (!text.includes(ATTACHMENT_MARK)) addText(parts, index, text, toRuns(text, attributes));
    else {
      for (const piece of text.split(AROUND_MARKS)) {
        if (piece === ATTACHMENT_MARK) addAttachment(parts, index, attributes, attachments);
        else addText(parts, index, piece, toRuns(piece, attributes));
      }
    }
  }
  return parts;
}

export function nextIndex(parts: readonly MessagePart[]): number {
  return (parts.at(-1)?.index ?? -1) + 1;
}

function addText(parts: MessagePart[], index: number | undefined, text: string, runs: TextRun[]): void {
  if (text === "") return;
  const last = parts.at(-1);
  if (last?.type === "text" && (index === undefined || index === last.index)) {
    last.text += text;
    last.runs.push(...runs);
  } else parts.push({ type: "text", index: index ?? nextIndex(parts), text, runs });
}

function addAttachment(
  parts: MessagePart[],
  index: number | undefined,
  attributes: Attributes,
  attachments: MessageAttachments,
): void {
  const attachment = attachments.take(
    stringIn(attributes, ATTRIBUTE.attachment),
    stringIn(attributes, ATTRIBUTE.fileName),
  );
  if (!attachment) return;
  attachment.description = stringIn(attributes, ATTRIBUTE.transcript) ?? attachment.description;
  const attachmentGuid = attachment.guid;
  if (attributes.get(ATTRIBUTE.emojiImage))
    addText(parts, index, ATTACHMENT_MARK, [{ text: ATTACHMENT_MARK, attachmentGuid }]);
  else parts.push({ type: "attachment", index: index ?? nextIndex(parts), attachmentGuid });
}
