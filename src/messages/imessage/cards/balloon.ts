import { type Directory, UNKNOWN_NAME } from "../../../people/directory.js";
import type { PlistDict } from "../../../plist/values.js";
import type { Message, MessagePart, SketchPart, TextPart } from "../../model/index.js";
import type { MessageAttachments } from "../content/attachments.js";
import type { MessageRow } from "../content/rows.js";
import { ATTRIBUTE, stringIn } from "../content/runs.js";
import type { AttributedString } from "../typedstream/foundation.js";
import { toAppCard } from "./app.js";
import { linkMetadata, toLinkCard } from "./link.js";
import { readPayload } from "./payload.js";
import { POLLS_BUNDLE, toPoll } from "./poll.js";

const LINK_BUNDLE = "com.apple.messages.URLBalloonProvider";
const SKETCHES = new Map<string, Pick<SketchPart, "kind" | "summary">>([
  ["com.apple.Handwriting.HandwritingProvider", { kind: "handwriting", summary: "Handwritten message" }],
  ["com.apple.DigitalTouchBalloonProvider", { kind: "digital-touch", summary: "Digital Touch message" }],
]);
const BALLOON_MARK = "\uFFFD";
const NAME_PLACEHOLDER = /\$\(kIMTranscriptPluginBreadcrumbText(Sender|Receiver)Identifier\)/g;

/** A message that an app, or the link preview, draws. */
export interface Balloon {
  message: Message;
  row: MessageRow;
  body: AttributedString | undefined;
  followers: readonly MessageRow[];
  attachments: MessageAttachments;
  directory: Directory;
}

/** Puts a card, a poll or a sketch among the message's parts. A broken payload still leaves the link or a summary. */
export async function addBalloon(balloon: Balloon, onError: (error: unknown) => void): Promise<void> {
  const { message, row } = balloon;
  const bundleId = row.extras?.bundleId?.split(":").at(-1) || null;
  const sketch = SKETCHES.get(bundleId ?? "");
  let part: MessagePart | undefined;
  try {
    const bytes = row.extras?.payload;
    if (sketch && bytes?.length)
      part = await (await import("../sketches/sketch.js")).drawSketch(sketch.kind, bytes);
    else if (!sketch) part = toPart(balloon, bundleId, readPayload(bytes), onError);
  } catch (error) {
    onError(error);
  }
  part ??= sketch
    ? { type: "sketch", index: 0, ...sketch, svg: null }
    : toPart(balloon, bundleId, {}, onError);
  if (!part) return;

  const shown = part.type === "card" ? [part.title, part.url] : [];
  const isRepeated = ({ text }: TextPart): boolean => text.trim() === "" || shown.includes(text.trim());
  const parts = message.parts.map((other) =>
    other.type === "text" && bundleId !== LINK_BUNDLE ? tidied(other, balloon) : other,
  );
  const replaced = parts.find((other) => other.type === "text" && isRepeated(other));
  part.index = replaced?.index ?? parts[0]?.index ?? 0;
  message.parts = [part, ...parts.filter((other) => other.type !== "text" || !isRepeated(other))];
}

function toPart(
  balloon: Balloon,
  bundleId: string | null,
  payload: PlistDict,
  onError: (error: unknown) => void,
): MessagePart | undefined {
  const { message, row, body, followers, attachments, directory } = balloon;
  const metadata = linkMetadata(payload);
  if (metadata || bundleId === LINK_BUNDLE) {
    const link = message.parts
      .flatMap((part) => (part.type === "text" ? part.runs : []))
      .find((run) => run.link)?.link;
    const card = toLinkCard(metadata ?? {}, link, attachments);
    return card && { type: "card", index: 0, ...card, bundleId };
  }
  if (bundleId === null) return undefined;
  // A row that adds options to a poll changes that poll, and itself shows only its summary.
  const poll =
    bundleId === POLLS_BUNDLE && !row.extras?.target && toPoll(payload, followers, directory, onError);
  if (poll) return poll;
  const breadcrumb = body?.runs
    .map(({ attributes }) => stringIn(attributes, ATTRIBUTE.breadcrumb))
    .find(Boolean);
  const caption = breadcrumb ?? body?.text.replace(/[\uFFFC\uFFFD]/g, "");
  const card = toAppCard(payload, bundleId, caption, attachments.preview(0, undefined));
  const details = card.details.map((line) => withNames(line, balloon));
  return { type: "card", index: 0, ...card, title: withNames(card.title, balloon), details, bundleId };
}

/** A text part without the mark that stands for the balloon, and with names for the placeholders. */
function tidied(part: TextPart, balloon: Balloon): TextPart {
  const runs = part.runs
    .map((run) => ({ ...run, text: withNames(run.text.replaceAll(BALLOON_MARK, ""), balloon) }))
    .filter((run) => run.text);
  return { ...part, text: runs.map((run) => run.text).join(""), runs };
}

function withNames(text: string, { message, row, directory }: Balloon): string {
  return text.replace(NAME_PLACEHOLDER, (_, role: string) => {
    if (role === "Sender") return message.senderName;
    return message.isFromMe ? (directory.handle(row.handle)?.name ?? UNKNOWN_NAME) : directory.ownerName;
  });
}
