import type { Directory } from "../../../people/directory.js";
import { asDict, asString, type PlistDict } from "../../../plist/values.js";
import type { PollPart } from "../../model/index.js";
import type { MessageRow } from "../content/rows.js";
import { jsonObjects, parseJsonObject } from "./json.js";
import { readPayload, texts } from "./payload.js";

export const POLLS_BUNDLE = "com.apple.messages.Polls";

/** The poll, its new options or a vote: JSON in a data URL. */
export function pollItem(payload: PlistDict): PlistDict {
  const [, base64 = ""] = /^data:[^,]*,([^?]*)/.exec(asString(payload.URL) ?? "") ?? [];
  return asDict(parseJsonObject(Buffer.from(decodeURIComponent(base64), "base64"))?.item) ?? {};
}

/** A poll as it stands after `followers`. Each vote is that person's whole selection, and replaces their last. */
export function toPoll(
  payload: PlistDict,
  followers: readonly MessageRow[],
  directory: Directory,
  onError: (error: unknown) => void,
): PollPart | undefined {
  const poll = pollItem(payload);
  let options = jsonObjects(poll.orderedPollOptions);
  if (options.length === 0) return undefined;
  const selections = new Map<unknown, { name: string; chosen: unknown[] }>();
  for (const { extras, handle, isFromMe } of followers) {
    try {
      const { orderedPollOptions, votes } = pollItem(readPayload(extras?.payload));
      if (orderedPollOptions) options = jsonObjects(orderedPollOptions);
      if (!votes) continue;
      const selection = jsonObjects(votes);
      const address = asString(selection[0]?.participantHandle);
      const person = isFromMe
        ? undefined
        : (directory.handle(handle)?.person ?? directory.personAt(address ?? ""));
      const name = person?.name ?? ((!isFromMe && address) || directory.author(null, isFromMe, null).name);
      selections.set(person ?? name, { name, chosen: selection.map((vote) => vote.voteOptionIdentifier) });
    } catch (error) {
      onError(error);
    }
  }
  return {
    type: "poll",
    index: 0,
    title: texts(poll.title)[0] ?? null,
    options: options.map(({ text, optionIdentifier }) => ({
      text: asString(text) ?? "",
      voters: [...selections.values()]
        .filter(({ chosen }) => chosen.includes(optionIdentifier))
        .map(({ name }) => name),
    })),
  };
}
