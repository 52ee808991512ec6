import { isoOrNull } from "../../../core/time/iso.js";
import { asBuffer, asDict, asString, type PlistDict } from "../../../plist/values.js";
import type { Attachment, CardKind } from "../../model/index.js";
import { jsonObjects, parseJsonObject } from "./json.js";
import { type Card, texts } from "./payload.js";

const KINDS = new Map<string, CardKind>([
  ["com.apple.PassbookUIService.PeerPaymentMessagesExtension", "payment"],
  ["com.apple.findmy.FindMyMessagesApp", "location"],
  ["com.apple.SafetyMonitorApp.SafetyMonitorMessages", "check-in"],
]);
const CAPTIONS = [
  "image-title",
  "image-subtitle",
  "caption",
  "subcaption",
  "secondary-subcaption",
  "tertiary-subcaption",
];
/** In the order in which they overrule each other. */
const CHECK_IN_TIMES = [
  ["estimatedEndTime", "Expected by"],
  ["triggerTime", "Overdue since"],
  ["sendDate", "Sent at"],
] as const;

/** The card that every Messages app fills in the same way, so an unknown app still shows its summary. */
export function toAppCard(
  payload: PlistDict,
  bundleId: string,
  caption: string | undefined,
  image: Attachment | null,
): Card {
  const kind = KINDS.get(bundleId) ?? "app";
  const layout = asDict(payload.userInfo) ?? {};
  const url = asString(payload.URL) ?? "";
  const lines = texts(payload.ldtext, ...CAPTIONS.map((key) => layout[key]));
  const [title = "App message"] = texts(lines[0], caption, payload.an, bundleId);
  const details = [
    ...lines.slice(1),
    ...(kind === "check-in" ? checkInTime(url) : []),
    ...businessChoices(asBuffer(payload.data)),
  ];
  // Apps mostly keep private state in the URL, which is of no use as a link.
  return {
    kind,
    title,
    details,
    source: texts(payload.an)[0] ?? null,
    url: /^https?:/i.test(url) ? url : null,
    image,
  };
}

function checkInTime(url: string): string[] {
  const query = new URLSearchParams(url.slice(url.indexOf("?") + 1));
  const [key, label] = CHECK_IN_TIMES.find(([name]) => query.has(name)) ?? [];
  const moment = key && isoOrNull(Math.floor(Number(query.get(key)) * 1000));
  return moment ? [`${label} ${moment.slice(0, 10)} ${moment.slice(11, 16)} UTC`] : [];
}

/** What a business offered as quick replies or in a list. */
function businessChoices(data: Buffer | undefined): string[] {
  const json = data && parseJsonObject(data);
  const lists = [...jsonObjects([json?.["quick-reply"]]), ...jsonObjects(asDict(json?.listPicker)?.sections)];
  return texts(...lists.flatMap(({ items }) => jsonObjects(items)).map(({ title }) => title));
}
