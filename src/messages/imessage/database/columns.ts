import type { Columns } from "../../../backup/sqlite-schema.js";
import type { AttachmentRow, Extras } from "../content/rows.js";

type ColumnTable<Row> = Readonly<Record<keyof Row, readonly [keyof Columns, string]>>;

export const EXTRAS: ColumnTable<Extras> = {
  subject: ["text", "subject"],
  summary: ["blob", "message_summary_info"],
  bundleId: ["text", "balloon_bundle_id"],
  payload: ["blob", "payload_data"],
  threadRoot: ["text", "thread_originator_guid"],
  threadPart: ["text", "thread_originator_part"],
  effect: ["text", "expressive_send_style_id"],
  target: ["text", "associated_message_guid"],
  association: ["integer", "associated_message_type"],
  emoji: ["text", "associated_message_emoji"],
  itemType: ["integer", "item_type"],
  actionType: ["integer", "group_action_type"],
  otherHandle: ["integer", "other_handle"],
  groupTitle: ["text", "group_title"],
  shareStatus: ["integer", "share_status"],
  shareDirection: ["integer", "share_direction"],
  isAudio: ["integer", "is_audio_message"],
  error: ["integer", "error"],
  wasDowngraded: ["integer", "was_downgraded"],
  scheduleType: ["integer", "schedule_type"],
  edited: ["moment", "date_edited"],
  retracted: ["moment", "date_retracted"],
};
/** The other extras mean something only beside one of these, or beside a summary. */
export const SIGNS_OF_EXTRAS = [
  "subject",
  "bundleId",
  "payload",
  "threadRoot",
  "effect",
  "association",
  "itemType",
  "isAudio",
  "error",
  "wasDowngraded",
  "scheduleType",
  "retracted",
] as const;

export const ATTACHMENT: ColumnTable<Omit<AttachmentRow, "messageId" | "guid">> = {
  path: ["text", "filename"],
  name: ["text", "transfer_name"],
  mimeType: ["text", "mime_type"],
  uti: ["text", "uti"],
  size: ["integer", "total_bytes"],
  created: ["moment", "created_date"],
  transferState: ["integer", "transfer_state"],
  isSticker: ["integer", "is_sticker"],
  isHidden: ["integer", "hide_attachment"],
  description: ["text", "emoji_image_short_description"],
  info: ["blob", "user_info"],
};

const BASIC_COLUMNS = [
  "guid",
  "text",
  "attributedBody",
  "handle_id",
  "is_from_me",
  "destination_caller_id",
  "account",
  "service",
  "date",
  "date_delivered",
  "date_read",
];
/** Every column that is read, so that the index can tell whether a row has changed. */
export const COLUMNS_READ = {
  message: [...BASIC_COLUMNS, ...Object.values(EXTRAS).map(([, name]) => name)],
  attachment: ["guid", ...Object.values(ATTACHMENT).map(([, name]) => name)],
} as const;

/** The list for a SELECT that gives each column its key as its name. */
export function selectList(columns: Columns, table: ColumnTable<Record<string, unknown>>): string {
  return Object.entries(table)
    .map(([key, [type, name]]) => `${columns[type](name)} AS ${key}`)
    .join(", ");
}
