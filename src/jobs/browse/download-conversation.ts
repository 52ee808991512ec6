import { openSync, readdirSync } from "node:fs";
import { join, relative, sep } from "node:path";
import { createTemporaryFolder } from "../../core/temporary.js";
import { exportMessages, isPartial } from "../../messages/export/index.js";
import { nameChats } from "../../messages/export/names.js";
import type { ExportFormat } from "../../messages/export/types.js";
import type { Chat } from "../../messages/model/index.js";
import type { FoundFile } from "../../messages/model/source.js";
import { plainFile } from "../../messages/query/places.js";
import { type Content, descriptorContent } from "./content.js";
import type { Conversations } from "./conversations.js";
import { zipContent } from "./zip.js";

/** Exports a conversation as one file. A web site is zipped, and so is anything that needs a note on what it lacks. */
export async function downloadConversation(
  { view, historyNotes, withoutHistory }: Conversations,
  chat: Chat,
  format: ExportFormat,
  signal: AbortSignal,
): Promise<Content> {
  const name = nameChats([chat]).get(chat.id) as string;
  const folder = createTemporaryFolder();
  try {
    // A dot in the name would make a file of it.
    const out = join(folder.path, format === "html" ? name.replaceAll(".", "_") : `${name}.${format}`);
    const result = await exportMessages(view, { format, out, filter: { chat: chat.id }, signal });
    const notes = [
      ...(withoutHistory ? historyNotes : []),
      ...(isPartial(result)
        ? [
            ...result.warnings.map(({ reason }) => reason),
            ...result.missingAttachments.map((file) => `${file.name}: ${file.explanation}`),
          ]
        : view.cautions().map(({ reason }) => reason)),
    ];
    if (format !== "html" && notes.length === 0) {
      const { size = 0, read, ...content } = descriptorContent(openSync(out, "r"));
      folder.remove();
      // Without a size it has no ranges, which would each come from another export.
      return { ...content, name: `${name}.${format}`, read: () => read(0, size) };
    }
    const entries = readdirSync(folder.path, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name))
      .map((path) => ({
        names: relative(folder.path, path).split(sep),
        modifiedAt: new Date(),
        file: () => plainFile(path) as FoundFile,
      }));
    return { ...zipContent(name, entries, notes), close: folder.remove };
  } catch (error) {
    folder.remove();
    throw error;
  }
}
