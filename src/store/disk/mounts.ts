// A disk that is not mounted leaves an empty folder behind. Making a new store there would fill
// the system disk and look like a lost history, so a missing store is looked into first.
import { hash } from "node:crypto";
import { existsSync, realpathSync, statfsSync, statSync } from "node:fs";
import { dirname, join, relative, resolve, sep } from "node:path";
import { findBackupFolder } from "../../backup/folder.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { ifPresent, isPresent, makePrivateFolder, readIfPresent } from "../../core/files.js";
import { readJsonObject, writeJson } from "../../core/json-file.js";
import { tracer } from "../../core/trace.js";
import { stateFolder } from "../../core/user-folders.js";
import { checkFormat } from "../format.js";

/** The folders that desktops make for a removable disk, and remove with it. */
const REMOVABLE = /^(\/Volumes\/[^/]+|(\/run)?\/media\/[^/]+\/[^/]+)(?=\/|$)/;

const trace = tracer("store");

const memoryOf = (store: string): string =>
  join(stateFolder(), "stores", `${hash("sha256", store).slice(0, 32)}.json`);

/** Notes, outside the store, which disk it is on. */
export function rememberDisk(store: string): void {
  try {
    const disk = diskOf(store);
    const known = readJsonObject(memoryOf(store));
    if (known ? sameDisk(known, disk) : disk.mountPoint === diskOf(stateFolder()).mountPoint) return;
    makePrivateFolder(dirname(memoryOf(store)));
    writeJson(memoryOf(store), { store, ...disk });
  } catch (error) {
    // A service without a home folder still backs up, and still has the other checks.
    trace("cannot remember the store's disk: %s", error);
  }
}

/** For a folder that holds no store: throws STORE_UNAVAILABLE if that is because its disk is away. */
export function checkDiskPresent(store: string, fstab = "/etc/fstab"): void {
  const missing = missingDisk(store, fstab);
  if (missing === undefined) return;
  throw new IbackupError("STORE_UNAVAILABLE", `The disk of the store ${store} is not mounted: ${missing}.`, {
    hint: "Mount it and try again. To start a new, empty store at that path, run `ibackup pull --new-store`.",
  });
}

/** For a path at which nothing was found: throws STORE_UNAVAILABLE if it lies in a store whose disk is away. */
export function checkStoreAbove(path: string): void {
  if (existsSync(memoryOf(path)) && !checkFormat(path)) checkDiskPresent(path);
  if (path !== dirname(path)) checkStoreAbove(dirname(path));
}

/** The backup at `path`, or the only one directly inside it. */
export function findBackupOnDisk(path: string): string {
  try {
    return findBackupFolder(path);
  } catch (error) {
    if (hasCode(error, "NOT_FOUND")) checkStoreAbove(resolve(path));
    throw error;
  }
}

function missingDisk(store: string, fstab: string): string | undefined {
  const existing = nearestExisting(store);
  if (!existsSync(existing)) return `the link ${existing} leads nowhere`;
  const disk = diskOf(store);
  const known = ifPresent(() => readJsonObject(memoryOf(store)));
  if (typeof known?.mountPoint === "string" && !sameDisk(known, disk)) {
    return `it was on another disk, mounted at ${known.mountPoint}`;
  }
  const real = join(realpathSync(existing), relative(existing, store));
  const expected = mountPointsIn(fstab).find((point) => isInside(real, point) && !isMounted(point));
  if (expected) return `${fstab} expects one at ${expected}`;
  const removable = REMOVABLE.exec(real)?.[1];
  const detached = removable && !existsSync(removable) && disk.mountPoint.split(sep).length <= 2;
  return detached ? `there is nothing at ${removable}` : undefined;
}

interface Disk {
  mountPoint: string;
  /** Tells a container's bind mount of the bare mount point from one of the disk. */
  fileSystem: number;
}

function diskOf(path: string): Disk {
  let mountPoint = realpathSync(nearestExisting(path));
  while (!isMountPoint(mountPoint)) mountPoint = dirname(mountPoint);
  return { mountPoint, fileSystem: statfsSync(mountPoint).type };
}

const sameDisk = (known: Record<string, unknown>, disk: Disk): boolean =>
  known.mountPoint === disk.mountPoint && known.fileSystem === disk.fileSystem;

const isInside = (path: string, folder: string): boolean => path === folder || path.startsWith(folder + sep);

function isMountPoint(path: string): boolean {
  return path === dirname(path) || statSync(path).dev !== statSync(dirname(path)).dev;
}

/** The kernel's table also knows bind mounts, which stay on their parent's disk. */
function isMounted(point: string): boolean {
  return existsSync(point) && (isMountPoint(point) || mountPointsIn("/proc/self/mounts").includes(point));
}

function mountPointsIn(table: string): string[] {
  const lines = readIfPresent(table)?.toString().split("\n") ?? [];
  return lines
    .map((line) => /^\s*[^#\s]\S*\s+(\/\S*[^/\s])/.exec(line)?.[1])
    .filter((point) => point !== undefined)
    .map((point) => point.replaceAll("\\040", " "));
}

/** The path itself, or the closest thing above it that is there, be it a dangling link. */
export function nearestExisting(path: string): string {
  return isPresent(path) || path === dirname(path) ? path : nearestExisting(dirname(path));
}
