// What the database gives for one message. Moments are Unix milliseconds.

export interface MessageRow {
  guid: string;
  text: string | null;
  body: Buffer | null;
  handle: number | null;
  isFromMe: boolean;
  ownAddress: string | null;
  service: string | null;
  sent: number | null;
  delivered: number | null;
  read: number | null;
  replyCount: number;
  /** Absent for an ordinary message, as most are. */
  extras: Extras | undefined;
  attachments: readonly AttachmentRow[];
  deletedParts: readonly DeletedPartRow[];
}

/** The columns that few rows use. */
export interface Extras {
  subject: string | null;
  summary: Buffer | null;
  bundleId: string | null;
  payload: Buffer | null;
  threadRoot: string | null;
  threadPart: string | null;
  effect: string | null;
  target: string | null;
  association: number | null;
  emoji: string | null;
  itemType: number | null;
  actionType: number | null;
  otherHandle: number | null;
  groupTitle: string | null;
  shareStatus: number | null;
  shareDirection: number | null;
  isAudio: number | null;
  error: number | null;
  wasDowngraded: number | null;
  scheduleType: number | null;
  edited: number | null;
  retracted: number | null;
}

export interface AttachmentRow {
  messageId: number;
  guid: string;
  path: string | null;
  name: string | null;
  mimeType: string | null;
  uti: string | null;
  size: number | null;
  created: number | null;
  transferState: number | null;
  isSticker: number | null;
  isHidden: number | null;
  description: string | null;
  info: Buffer | null;
}

export interface DeletedPartRow {
  messageId: number;
  part: number;
  body: Buffer | null;
}
