import { buildBinaryPlist } from "../../src/plist/build.js";
import type { PlistDict, PlistValue } from "../../src/plist/values.js";
import { appleNanoseconds, appleSeconds, type Columns } from "./sms-builder.js";
import { encodeAttributedBody } from "./typedstream.js";

// Each function gives the columns of `message` that make a row of its kind.

export const TAPBACK = {
  love: 2000,
  like: 2001,
  dislike: 2002,
  laugh: 2003,
  emphasise: 2004,
  question: 2005,
};
const EMOJI_TAPBACK = 2006;
const POLL_VOTE = 4000;
const POLLS = "com.apple.messages.MSMessageExtensionBalloonPlugin:0000000000:com.apple.messages.Polls";

/** `kind` is one of `TAPBACK`, or any emoji. */
export function tapback(guid: string, kind: number | string, part = 0): Columns {
  return {
    associated_message_guid: `p:${part}/${guid}`,
    associated_message_type: typeof kind === "number" ? kind : EMOJI_TAPBACK,
    associated_message_emoji: typeof kind === "number" ? null : kind,
  };
}

export function replyTo(guid: string): Columns {
  return { thread_originator_guid: guid, thread_originator_part: "0:0:1" };
}

/** Every version of a one-part message, the original first. */
export function edited(versions: readonly { text: string; at: Date }[]): Columns {
  const history = versions.map(({ text, at }) => ({ d: appleSeconds(at), t: encodeAttributedBody(text) }));
  const otr = { 0: { lo: 0, le: versions[0]?.text.length } };
  return {
    message_summary_info: buildBinaryPlist({ ust: true, otr, ep: [0], ec: { 0: history } }),
    date_edited: appleNanoseconds(versions.at(-1)?.at ?? 0),
  };
}

export function unsent(at: Date): Columns {
  return {
    message_summary_info: buildBinaryPlist({ ust: true, otr: { 0: { lo: 0, le: 24 } }, rp: [0] }),
    date_edited: appleNanoseconds(at),
  };
}

/** With `hasImage`, the message's first attachment is the preview. */
export function linkCard(link: {
  url: string;
  title: string;
  summary?: string;
  hasImage?: boolean;
}): Columns {
  const { title, summary } = link;
  const image = link.hasImage
    ? { $class: "RichLinkImageAttachmentSubstitute", richLinkImageAttachmentSubstituteIndex: 0 }
    : undefined;
  const URL = url(link.url);
  const richLinkMetadata = { $class: "LPLinkMetadata", URL, originalURL: URL, title, summary, image };
  return {
    balloon_bundle_id: "com.apple.messages.URLBalloonProvider",
    payload_data: archive({ $class: "RichLink", richLinkIsPlaceholder: false, richLinkMetadata }),
  };
}

export function poll(creatorHandle: string, title: string, options: readonly string[]): Columns {
  const orderedPollOptions = options.map((text, i) => ({
    optionIdentifier: `option-${i}`,
    text,
    creatorHandle,
  }));
  return pollPayload({ title, creatorHandle, orderedPollOptions });
}

export function vote(pollGuid: string, participantHandle: string, option: number): Columns {
  return {
    ...pollPayload({ votes: [{ participantHandle, voteOptionIdentifier: `option-${option}` }] }),
    associated_message_guid: pollGuid,
    associated_message_type: POLL_VOTE,
  };
}

function pollPayload(item: object): Columns {
  const data = Buffer.from(JSON.stringify({ item, version: 1 })).toString("base64");
  const root = {
    $class: "NSDictionary",
    "NS.keys": ["an", "ldtext", "URL"],
    "NS.objects": ["Polls", "Sent a poll", url(`data:,${data}`)],
  };
  return { balloon_bundle_id: POLLS, payload_data: archive(root) };
}

function url(address: string): PlistDict {
  return { $class: "NSURL", "NS.base": null, "NS.relative": address };
}

/** A keyed archive of objects that name their class in `$class`. */
function archive(root: PlistDict): Buffer {
  const objects: PlistValue[] = ["$null"];
  const add = (object: PlistValue): PlistDict => ({ UID: objects.push(object) - 1 });
  const encode = (value: PlistValue): PlistValue => {
    if (value === null) return { UID: 0 };
    if (typeof value === "string") return add(value);
    if (typeof value !== "object") return value;
    if (Array.isArray(value)) return value.map(encode);
    const { $class, ...fields } = value as PlistDict;
    const object: PlistDict = { $class: add({ $classname: $class, $classes: [$class ?? "", "NSObject"] }) };
    for (const [key, field] of Object.entries(fields)) if (field !== undefined) object[key] = encode(field);
    return add(object);
  };
  const $top = { root: encode(root) };
  return buildBinaryPlist({ $version: 100_000, $archiver: "NSKeyedArchiver", $top, $objects: objects });
}
