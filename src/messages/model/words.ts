import { IbackupError } from "../../core/errors.js";
import { fold } from "../../core/fold.js";
import { prefixOf } from "./accounts.js";
import { UNNAMED } from "./file-kinds.js";
import type { Message, MessageEdit, MessagePart } from "./index.js";

const MAX_TERMS = 100;
/** WhatsApp's files are called after their kind. */
const KIND_NAME = /^(Photo|Video|Audio|GIF|Document|File)(\.\w+)?$/;

/** What must all occur in a message, folded. Nothing in a query is syntax. */
export function searchTerms(query: string, asPhrase: boolean): string[] {
  const words = fold(query).split(" ").filter(Boolean);
  const terms = asPhrase ? [words.join(" ")] : [...new Set(words)];
  if (words.length > 0 && terms.length <= MAX_TERMS) return terms;
  throw new IbackupError(
    "INVALID_ARGUMENT",
    words.length === 0 ? "There is nothing to search for." : `The query has more than ${MAX_TERMS} words.`,
    {
      hint: "Give one or a few words.",
    },
  );
}

/** All the text of a message that a search looks at, folded. */
export function wordsOf({ guid, subject, parts, attachments, event }: Message): string {
  const texts = [subject, event?.title];
  for (const part of parts) addTextsOf(part, texts);
  for (const { name, description, isSticker, isVoiceMessage } of attachments) {
    // Nobody chose the names of these.
    const isUnnamed = name === UNNAMED || (prefixOf(guid) !== "" && KIND_NAME.test(name));
    texts.push(isSticker || isVoiceMessage || isUnnamed ? null : name, description);
  }
  return joined(texts);
}

/** What a message used to say, which only a search of the history looks at. */
export function pastWordsOf(edits: readonly MessageEdit[]): string {
  return edits.length === 0 ? "" : joined(edits.map(({ text }) => text));
}

export function matches(message: Message, terms: readonly string[], withHistory: boolean): boolean {
  const words = wordsOf(message);
  const past = withHistory ? pastWordsOf(message.edits) : "";
  return terms.every((term) => words.includes(term) || past.includes(term));
}

function addTextsOf(part: MessagePart, texts: (string | null | undefined)[]): void {
  if (part.type === "text") {
    texts.push(part.text, part.translation?.text);
    for (const { text, link } of part.runs) if (link && link !== text) texts.push(link);
  } else if (part.type === "card" && part.kind !== "preview")
    texts.push(part.title, ...part.details, part.source, part.url);
  else if (part.type === "poll") texts.push(part.title, ...part.options.map(({ text }) => text));
}

function joined(texts: readonly (string | null | undefined)[]): string {
  return fold(texts.filter(Boolean).join(" ")).replace(/ {2,}/g, " ");
}
