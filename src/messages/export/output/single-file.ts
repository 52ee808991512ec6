import { lstatSync } from "node:fs";
import { dirname } from "node:path";
import { readPart } from "../../../backup/stored-file.js";
import { ifPresent, makePrivateFolder } from "../../../core/files.js";
import { Draft } from "./draft.js";
import { notOurs, refuseInsideBackup } from "./guards.js";

/** The four high bytes with which a PDF says that it is binary can be any. These say that it is ours. */
export const PDF_MARK = "ïß";

/** How each format begins. Add to this when one changes, so that old exports stay replaceable. */
const OPENINGS =
  /^(Messages exported by ibackup|\uFEFF("Conversation",)?"Date","Time zone"|\{"generator":"ibackup"|\{"guid":".*","chatId":|%PDF-\d\.\d\n%ïß|BEGIN:VCARD\r\nVERSION:3\.0\r\nPRODID:-\/\/ibackup)/;

/**
 * Writes an export that is one file, with no record beside it. It is known again by how it begins
 * and by a modification time in whole seconds, which saving it from another program upsets.
 */
export async function writeSingleFile(path: string, fill: (draft: Draft) => Promise<void>): Promise<void> {
  refuseInsideBackup(dirname(path));
  requireReplaceable(path);
  makePrivateFolder(dirname(path));
  const draft = new Draft(path);
  try {
    await fill(draft);
    requireReplaceable(path);
    draft.publish(new Date(Math.floor(Date.now() / 1000) * 1000));
  } catch (error) {
    draft.discard();
    throw error;
  }
}

function requireReplaceable(path: string): void {
  const stats = ifPresent(() => lstatSync(path));
  if (!stats) return;
  const isOurs =
    stats.isFile() &&
    stats.mtimeMs % 1000 === 0 &&
    (stats.size === 0 || OPENINGS.test(readPart(path, 0, 512).toString()));
  if (!isOurs) throw notOurs(path);
}
