const flags = (names: string): string =>
  names
    .split(/\s+/)
    .map((name) => `${name} INTEGER DEFAULT 0`)
    .join(", ");

/** The tables and columns of a recent sms.db that readers use, without Apple's triggers. */
export const SMS_SCHEMA = `
  CREATE TABLE _SqliteDatabaseProperties (key TEXT, value TEXT, UNIQUE (key));
  CREATE TABLE handle (
    ROWID INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL, service TEXT NOT NULL, country TEXT,
    uncanonicalized_id TEXT, person_centric_id TEXT, UNIQUE (id, service));
  CREATE TABLE chat (
    ROWID INTEGER PRIMARY KEY AUTOINCREMENT, guid TEXT UNIQUE NOT NULL, style INTEGER, state INTEGER,
    chat_identifier TEXT, service_name TEXT, room_name TEXT, display_name TEXT, group_id TEXT,
    account_login TEXT, last_addressed_handle TEXT, properties BLOB, ${flags("is_archived is_filtered")});
  CREATE TABLE message (
    ROWID INTEGER PRIMARY KEY AUTOINCREMENT, guid TEXT UNIQUE NOT NULL, text TEXT, attributedBody BLOB,
    subject TEXT, service TEXT, account TEXT, destination_caller_id TEXT, cache_roomnames TEXT,
    group_title TEXT, associated_message_guid TEXT, associated_message_emoji TEXT, balloon_bundle_id TEXT,
    payload_data BLOB, message_summary_info BLOB, expressive_send_style_id TEXT, reply_to_guid TEXT,
    thread_originator_guid TEXT, thread_originator_part TEXT, part_count INTEGER,
    ${flags(`handle_id date date_read date_delivered date_played date_edited date_retracted error
      is_from_me is_read is_sent is_delivered is_finished is_system_message was_downgraded
      cache_has_attachments is_audio_message is_played expire_state item_type group_action_type
      other_handle share_status share_direction associated_message_type associated_message_range_location
      associated_message_range_length schedule_type schedule_state sent_or_received_off_grid`)});
  CREATE TABLE attachment (
    ROWID INTEGER PRIMARY KEY AUTOINCREMENT, guid TEXT UNIQUE NOT NULL, filename TEXT, uti TEXT,
    mime_type TEXT, transfer_name TEXT, sticker_user_info BLOB, attribution_info BLOB,
    emoji_image_short_description TEXT,
    ${flags("created_date transfer_state is_outgoing total_bytes is_sticker hide_attachment")});
  CREATE TABLE chat_handle_join (chat_id INTEGER, handle_id INTEGER, UNIQUE (chat_id, handle_id));
  CREATE TABLE chat_message_join (
    chat_id INTEGER, message_id INTEGER, message_date INTEGER DEFAULT 0, PRIMARY KEY (chat_id, message_id));
  CREATE TABLE message_attachment_join (
    message_id INTEGER, attachment_id INTEGER, UNIQUE (message_id, attachment_id));
  CREATE TABLE chat_recoverable_message_join (
    chat_id INTEGER, message_id INTEGER, delete_date INTEGER, PRIMARY KEY (chat_id, message_id));
  CREATE TABLE recoverable_message_part (
    chat_id INTEGER, message_id INTEGER, part_index INTEGER, delete_date INTEGER, part_text BLOB NOT NULL,
    PRIMARY KEY (chat_id, message_id, part_index));
  CREATE TABLE deleted_messages (ROWID INTEGER PRIMARY KEY AUTOINCREMENT, guid TEXT NOT NULL);
  CREATE TABLE chat_lookup (
    identifier TEXT NOT NULL, domain TEXT NOT NULL, chat INTEGER NOT NULL, priority INTEGER DEFAULT 0,
    UNIQUE (identifier, domain));
`;

/** Made after the rows, which is faster. A phone has the same ones. */
export const SMS_INDEXES = `
  CREATE INDEX message_idx_date ON message (date);
  CREATE INDEX message_idx_handle ON message (handle_id, date);
  CREATE INDEX message_idx_thread_originator_guid ON message (thread_originator_guid);
  CREATE INDEX message_idx_associated_message2 ON message (associated_message_guid)
    WHERE associated_message_guid IS NOT NULL;
  CREATE INDEX chat_message_join_idx_message_id_only ON chat_message_join (message_id);
  CREATE INDEX chat_message_join_idx_message_date_id_chat_id
    ON chat_message_join (chat_id, message_date, message_id);
  CREATE INDEX message_attachment_join_idx_attachment_id ON message_attachment_join (attachment_id);
`;
