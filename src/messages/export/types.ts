import type { Writable } from "node:stream";
import type { MessageWarning, MissingReason } from "../model/index.js";
import type { MessageFilter } from "../query/selection.js";

export const EXPORT_FORMATS = ["html", "txt", "csv", "json", "jsonl", "pdf"] as const;
export type ExportFormat = (typeof EXPORT_FORMATS)[number];

export interface ExportOptions {
  format: ExportFormat;
  /**
   * A folder; or, for all formats but html, a file name with an extension, or for all but html and pdf
   * a stream, which is left open. Only a folder gets the attachments.
   */
  out: string | Writable;
  filter?: MessageFilter | undefined;
  /** Such as "Europe/Paris", "UTC" or "+02:00". The default is this computer's. */
  timeZone?: string | undefined;
  /** Whether to copy the attachments. The default is true. */
  attachments?: boolean | undefined;
  /**
   * Whether to put a copy that every browser can use beside each picture, recording and video that
   * needs one. By default html gets them all, pdf the pictures, and the other formats none.
   */
  convert?: boolean | undefined;
  /** Stands in for `convert`, but gives the formats other than html only the pictures. */
  convertHeic?: boolean | undefined;
  /** For pdf: the program of Chromium, Chrome or Edge. The default is the first that is found. */
  browser?: string | undefined;
  signal?: AbortSignal | undefined;
  /** `total` is an upper bound when the filter picks messages within conversations. `printing` is the number of messages that a browser begins to print. */
  onProgress?:
    | ((progress: { messages: number; total: number; media?: MediaProgress; printing?: number }) => void)
    | undefined;
}

/** Given while the messages wait for their attachments to be copied and then converted. */
export interface MediaProgress {
  step: "copying" | "converting";
  /** Messages while copying, and files while converting. */
  done: number;
  total: number;
  /** Of this step's work, from 0 to 1. */
  fraction: number;
}

export interface ExportResult {
  /** What to open: `index.html`, the one file, or the folder of text files or PDFs. Null for a stream. */
  path: string | null;
  /** The list of missing attachments and warnings, which a folder has. */
  reportPath: string | null;
  timeZone: string;
  chats: number;
  messages: number;
  /** How many files are in the export, without converted copies. */
  attachments: number;
  /** How many converted copies are beside them. */
  converted: number;
  missingAttachments: MissingAttachment[];
  warnings: ExportWarning[];
  /** Files that earlier exports wrote into the folder and this one did not. They are left alone. */
  earlierFiles: number;
}

export interface MissingAttachment {
  guid: string;
  name: string;
  messageGuid: string;
  chatId: string;
  sentAt: string | null;
  reason: MissingReason;
  /** The reason in words. */
  explanation: string;
}

export interface ExportWarning extends Omit<MessageWarning, "kind"> {
  kind:
    | MessageWarning["kind"]
    | "unconverted-attachment"
    | "unprinted-picture"
    | "unprinted-text"
    /** No PDF was made: `path` is a page to print by hand, or a folder of them. */
    | "no-browser";
}
