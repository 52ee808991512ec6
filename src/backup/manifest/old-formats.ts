import { IbackupError } from "../../core/errors.js";
import { namesIn } from "../../core/files.js";

/** Before iOS 4 there was no list of files: each had a record of its own beside it. */
export const predatesManifests = (folder: string): boolean =>
  namesIn(folder).some((name) => /^[0-9a-f]{40}\.md(data|info|backup)$/i.test(name));

const unsupportedFormat = (what: string): IbackupError =>
  new IbackupError("UNSUPPORTED", `This is ${what}, whose format ibackup cannot read.`, {
    hint: "It need not be damaged. Restore it onto a phone, and back that phone up again.",
  });

export const sealedRecords = (): IbackupError => unsupportedFormat("an encrypted backup of iOS 10.0");

export function refuseOldLayout(folder: string): void {
  if (predatesManifests(folder)) throw unsupportedFormat("a backup of iOS 3 or earlier");
}
