// Where each photo and video goes when they are laid out by year and month.

import { posix } from "node:path";
import { hasCode, IbackupError, messageOf } from "../../core/errors.js";
import { safeFileName } from "../../core/file-names.js";
import type { Database } from "../../core/sqlite.js";
import { errnoOf } from "../../core/system-errors.js";
import { APPLE_EPOCH_MS } from "../../plist/values.js";
import type { Backup } from "../backup.js";
import type { Entry } from "../entry.js";
import { type BackupProblem, backupProblem } from "../problems.js";
import { Schema } from "../sqlite-schema.js";

export const PHOTO_DOMAIN = "CameraRollDomain";
const LIBRARY = "Media/PhotoData/Photos.sqlite";
/** The stem is shared by a photo, its Live Photo's video and its sidecar. */
const ORIGINAL = /^Media\/((?:DCIM|PhotoData\/CPLAssets)\/(?:[^./][^/]*\/)*[^./][^/]*)(\.[^./]+)$/;
const EDITED = /^Media\/PhotoData\/Mutations\/(.+)\/Adjustments\/FullSizeRender(\.[^./]+)$/;

interface Asset {
  /** Without its extension. */
  name: string | undefined;
  folders: string[] | undefined;
  album: string | undefined;
}

/** Gives the names below the output folder, or nothing for a file that is no photo or video. */
export type PhotoPlaces = (entry: Entry) => string[] | undefined;

/** Dates and names come from the Photos library. What it does not know goes by the file's own. */
export async function photoPlaces(
  backup: Backup,
  warn: (warning: BackupProblem) => void,
): Promise<PhotoPlaces> {
  const assets = await readLibrary(backup).catch((error: unknown) => {
    if (
      !hasCode(error, "BACKUP_DAMAGED", "NOT_FOUND") &&
      !/^SQLITE_(ERROR|CORRUPT|NOTADB)/.test(errnoOf(error) ?? "")
    )
      throw error;
    const reason = messageOf(error).replace(/\.$/, "");
    warn(
      backupProblem(
        "unchecked",
        `The Photos library cannot be read (${reason}), so photos go by their files' names and times.`,
      ),
    );
    return new Map<string, Asset>();
  });
  return ({ domain, path, modifiedAt }) => {
    const edited = EDITED.exec(path);
    const [, stem, extension] = edited ?? ORIGINAL.exec(path) ?? [];
    if (domain !== PHOTO_DOMAIN || stem === undefined) return undefined;
    const { name = posix.basename(stem), folders, album = [] } = assets.get(stem) ?? {};
    const month = folders ?? (modifiedAt && monthOf(modifiedAt)) ?? ["undated"];
    return [album, month, `${name}${edited ? " (edited)" : ""}${extension}`].flat();
  };
}

/** By the clock where the photo was taken if that is known, and else by this computer's. */
function monthOf(date: Date, offsetSeconds = -date.getTimezoneOffset() * 60): string[] | undefined {
  const local: string | null = new Date(date.getTime() + offsetSeconds * 1000).toJSON();
  return /^(\d{4})-(\d\d)/.exec(local ?? "")?.slice(1);
}

async function readLibrary(backup: Backup): Promise<Map<string, Asset>> {
  const file = backup.findFile(PHOTO_DOMAIN, LIBRARY);
  if (!file) throw new IbackupError("NOT_FOUND", "the backup has none");
  const database = await backup.openDatabase(file);
  try {
    return new Map(assetsIn(database));
  } finally {
    database.close();
  }
}

function* assetsIn(database: Database): Generator<[stem: string, Asset]> {
  const schema = new Schema(database);
  // Renamed in iOS 14.
  const table = schema.has("ZASSET") ? "ZASSET" : "ZGENERICASSET";
  const has = (name: string): boolean =>
    schema.has(table, name) || schema.has("ZADDITIONALASSETATTRIBUTES", name);
  const optional = ["ZORIGINALFILENAME", "ZTIMEZONEOFFSET", "ZHIDDEN", "ZTRASHEDSTATE"];
  const rows = database.prepare<[], unknown[]>(
    `SELECT a.ZDIRECTORY, a.ZFILENAME, a.ZDATECREATED, ${optional.map((name) => (has(name) ? name : "NULL")).join(", ")}
     FROM ${table} a LEFT JOIN ZADDITIONALASSETATTRIBUTES more ON more.ZASSET = a.Z_PK`,
  );
  for (const [directory, fileName, created, originalName, offset, hidden, trashed] of rows.raw().iterate()) {
    if (typeof directory !== "string" || typeof fileName !== "string") continue;
    const taken = typeof created === "number" ? new Date(APPLE_EPOCH_MS + created * 1000) : undefined;
    yield [
      `${directory}/${posix.parse(fileName).name}`,
      {
        name:
          typeof originalName === "string" && originalName.trim()
            ? safeFileName(posix.parse(originalName).name)
            : undefined,
        folders: taken && monthOf(taken, typeof offset === "number" ? offset : undefined),
        album: trashed ? "Recently Deleted" : hidden ? "Hidden" : undefined,
      },
    ];
  }
}
