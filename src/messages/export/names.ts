import { createHash } from "node:crypto";
import { safeFileName } from "../../core/file-names.js";
import { appLabel } from "../model/accounts.js";
import type { Attachment, Chat } from "../model/index.js";

/** Short enough for the whole path to fit the 260 characters that Windows tools allow. */
const MAX_NAME_BYTES = 60;
/** The report's name, and those that would make a folder look like a backup. */
const RESERVED = /^(_report|(manifest|status)\.\w+)$/i;

/**
 * A file or folder name for each conversation, by its id. Give all of them, whatever the filter:
 * a name that several have is told apart by a mark.
 */
export function nameChats(chats: readonly Chat[]): Map<string, string> {
  const fold = (name: string): string => name.normalize("NFKD").toLowerCase().toUpperCase();
  const uses = new Map<string, number>();
  const named = chats.map(({ id, name }) => ({
    id,
    name: shortName(name) + (appLabel(id) ? ` (${appLabel(id)})` : ""),
  }));
  for (const { name } of named) uses.set(fold(name), (uses.get(fold(name)) ?? 0) + 1);
  const isFree = (name: string): boolean => uses.get(fold(name)) === 1 && !RESERVED.test(name);
  return new Map(named.map(({ id, name }) => [id, isFree(name) ? name : `${name} ${mark(id)}`]));
}

/** The sender's name for the file with a mark that is its own, and its extension, dot included. */
export function nameAttachment({ name, guid, messageGuid }: Attachment): { stem: string; extension: string } {
  const extension = /\.[a-z0-9]{1,24}$/i.exec(name)?.[0] ?? "";
  const stem = shortName(name.slice(0, name.length - extension.length));
  return { stem: `${stem}-${mark(`${messageGuid} ${guid} ${name}`)}`, extension };
}

function shortName(name: string): string {
  const visible = name.replace(/^[.\s]+/, "");
  const { read } = new TextEncoder().encodeInto(visible, new Uint8Array(MAX_NAME_BYTES));
  return safeFileName(visible.slice(0, read).trim() || "Unnamed");
}

function mark(identity: string): string {
  return createHash("sha256").update(identity).digest("hex").slice(0, 10);
}
