import type { Entry } from "../../backup/entry.js";
import { PHOTO_DOMAIN, photoPlaces } from "../../backup/extract/photo-places.js";
import { select } from "../../backup/file-filter.js";
import { addTo } from "../../core/grouping.js";
import { Pacer } from "../../core/pacer.js";
import type { OpenSnapshot } from "./open-snapshot.js";

/** All else in the roll is a photo or a video, since a camera's raw files have any number of extensions. */
const SIDECAR = /\.(aae|xmp|thm|plist)$/i;

export const isMovie = (path: string): boolean => /\.(mov|mp4|m4v|3gp|avi|mpe?g|m2?ts)$/i.test(path);

export interface Photo {
  id: string;
  /** The id of the snapshot that has it. */
  snapshot: string;
  name: string;
  isVideo: boolean;
  size: number;
  modifiedMs: number;
  /** The moving half of a Live Photo. */
  live?: Photo;
}

export interface CameraRoll {
  /** By "2026-03", "undated", "Hidden" or "Recently Deleted". Each has its latest photo first. */
  groups: Map<string, Photo[]>;
  /** Why photos may be missing. */
  gaps: string[];
  /** Why their names and months may be wrong. */
  notes: string[];
}

/** A phone that was reset gives old names to new photos. */
export const identityOf = ({ id, size }: Pick<Entry, "id" | "size">): string => `${id} ${size}`;

/** The photos and videos of a snapshot, named and dated as `files extract --by-date` has them. */
export async function cameraRoll(
  snapshot: OpenSnapshot,
  isWanted: (entry: Entry) => boolean = () => true,
): Promise<CameraRoll> {
  const roll: CameraRoll = { groups: new Map(), gaps: [...snapshot.notes], notes: [] };
  const pacer = new Pacer();
  const byStem = new Map<string, [group: string, Photo][]>();
  let places: Awaited<ReturnType<typeof photoPlaces>> | undefined;
  for (const entry of snapshot.backup.reader.entries(
    ({ message }) => roll.gaps.push(message),
    select({ preset: "photos", domain: PHOTO_DOMAIN }),
  )) {
    await pacer.breathe();
    const { path, size, type, modifiedAt } = entry;
    if (type !== "file" || SIDECAR.test(path) || !isWanted(entry)) continue;
    places ??= await photoPlaces(snapshot.backup, ({ message }) => roll.notes.push(message));
    const folders = places(entry);
    const name = folders?.pop();
    if (!folders || name === undefined) continue;
    const group = /^\d/.test(folders[0] ?? "") ? folders.join("-") : (folders[0] ?? "");
    const photo = {
      id: entry.id,
      snapshot: snapshot.id,
      name,
      isVideo: isMovie(path),
      size,
      modifiedMs: +(modifiedAt ?? 0),
    };
    addTo(byStem, path.replace(/\.\w+$/, ""), [group, photo]);
  }
  for (const twins of byStem.values()) {
    const [still, live] = [false, true].map(
      (wanted) => twins.find(([, { isVideo }]) => isVideo === wanted)?.[1],
    );
    if (still && live) still.live = live;
    for (const [group, photo] of twins) if (photo !== still?.live) addTo(roll.groups, group, photo);
  }
  for (const photos of roll.groups.values())
    photos.sort((a, b) => b.modifiedMs - a.modifiedMs || (a.name < b.name ? 1 : -1));
  return roll;
}

export const withLiveVideos = (photos: readonly Photo[]): Photo[] =>
  photos.flatMap((photo) => [photo, photo.live ?? []].flat());

/** The small copy that the phone keeps for its own lists. */
export function phonesThumbnail({ backup }: OpenSnapshot, { domain, path }: Entry): Entry | undefined {
  const entry = backup.reader.find(
    domain,
    `Media/PhotoData/Thumbnails/V2/${path.replace(/^Media\//, "")}/5005.JPG`,
  );
  return entry?.type === "file" ? entry : undefined;
}
