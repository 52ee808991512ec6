import { basename } from "node:path";
import type { BackupReader } from "../../backup/reader.js";
import { plistIfReadable, readBackupSummary } from "../../backup/summary.js";
import type { Origin } from "../query/view.js";
import { type Location, nameOf } from "./locate.js";
import { importedName } from "./only-index.js";

/** For the title page of a document that is given away, so it tells no folder of this computer. */
export function originOf(location: Location, reader: BackupReader | undefined): Origin {
  if ("onlyIndex" in location)
    return { kind: "message index of", name: importedName(location.onlyIndex) ?? "a phone", date: null };
  const name = basename(nameOf(location));
  if (!reader) return { kind: "database", name, date: null };
  const { deviceName, date } = readBackupSummary(reader.layers.top, plistIfReadable);
  return { kind: "backup of", name: deviceName ?? name, date };
}
