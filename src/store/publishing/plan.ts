// Publishing on a disk without hard links: a list of steps that is made durable first, and can be
// carried out any number of times.
import { closeSync, fsyncSync, openSync, renameSync, statSync } from "node:fs";
import { join } from "node:path";
import { IbackupError } from "../../core/errors.js";
import {
  ifPresent,
  isPresent,
  makePrivateFolder,
  PRIVATE_FILE,
  removeTree,
  writeFully,
} from "../../core/files.js";
import { readLines } from "../../core/lines.js";
import { childPath, entriesOf } from "../backup-tree.js";
import { flushAll } from "../disk/flush.js";
import { type PhoneLayout, planFile } from "../layout.js";
import { type Slots, slotPath } from "../staging/slots.js";
import { type Staging, slotsFolder } from "../staging/staging.js";
import { Folder } from "../staging/view.js";

export type Step =
  [kind: "folder" | "remove", path: string] | [kind: "move", path: string, slot: number, size: number];

const WRITE_BEHIND = 256 * 1024;
/** They would make SQLite read the new manifest with the old one's pages. */
const MANIFEST_COMPANIONS = ["Manifest.db-wal", "Manifest.db-shm", "Manifest.db-journal"];

export class PlanWriter {
  readonly #fd: number;
  readonly #slots: Slots;
  #unwritten = "";

  constructor({ layout, slots }: Staging) {
    this.#fd = openSync(planFile(layout), "w", PRIVATE_FILE);
    this.#slots = slots;
  }

  move(slot: number, path: string): void {
    this.add(["move", path, slot, this.#slots.facts(slot).size]);
  }

  add(step: Step): void {
    this.#unwritten += `${JSON.stringify(step)}\n`;
    if (this.#unwritten.length > WRITE_BEHIND) this.#write();
  }

  close(): void {
    try {
      this.#write();
      fsyncSync(this.#fd);
    } finally {
      closeSync(this.#fd);
    }
  }

  #write(): void {
    writeFully(this.#fd, Buffer.from(this.#unwritten));
    this.#unwritten = "";
  }
}

/** Whether renaming files into the published folder gives the view: no folder was moved or replaced. */
export function fitsInPlace(staging: Staging, folder: Folder, path = ""): boolean {
  const onDisk = join(staging.layout.published, path);
  if (folder.base !== path)
    return folder.base === undefined && path !== "" && !isPresent(onDisk) && isAllNew(folder);
  const subfolders = new Set(
    entriesOf(staging.layout.published, path)
      .filter((entry) => entry.isDirectory())
      .map((entry) => entry.name),
  );
  return [...folder.changes].every(([name, node]) =>
    node instanceof Folder
      ? fitsInPlace(staging, node, childPath(path, name))
      : typeof node !== "number" || !subfolders.has(name),
  );
}

function isAllNew(folder: Folder): boolean {
  return (
    folder.base === undefined &&
    [...folder.changes].every(([, node]) => !(node instanceof Folder) || isAllNew(node))
  );
}

export function planInPlace(top: Folder, plan: PlanWriter): void {
  const status = top.changes.get("Status.plist");
  // While Status.plist is away, no tool takes the mix of old and new files for a finished backup.
  if (typeof status === "number") plan.add(["remove", "Status.plist"]);
  if (top.changes.has("Manifest.db")) for (const name of MANIFEST_COMPANIONS) plan.add(["remove", name]);
  const visit = (folder: Folder, path: string): void => {
    if (folder.base === undefined) plan.add(["folder", path]);
    for (const name of folder.removedNames) plan.add(["remove", childPath(path, name)]);
    for (const [name, node] of folder.changes) {
      if (node instanceof Folder) visit(node, childPath(path, name));
      else if (typeof node === "number" && node !== status) plan.move(node, childPath(path, name));
    }
  };
  visit(top, "");
  if (typeof status === "number") plan.move(status, "Status.plist");
}

/** False if a file is neither in staging nor in its place. Status.plist then stays away. */
export async function carryOutPlan(layout: PhoneLayout, target: string): Promise<boolean> {
  for (const line of readLines(planFile(layout))) {
    const step = parseStep(line, layout);
    const path = join(target, step[1]);
    if (step[0] === "folder") makePrivateFolder(path);
    else if (step[0] !== "move") removeTree(path);
    else {
      const source = slotPath(slotsFolder(layout), step[2]);
      if (step[1] === "Status.plist") await flushAll(target);
      if (isPresent(source)) renameSync(source, path);
      else if (ifPresent(() => statSync(path))?.size !== step[3]) return false;
    }
  }
  await flushAll(target);
  return true;
}

function parseStep(line: string, layout: PhoneLayout): Step {
  try {
    const [kind, path, slot, size]: unknown[] = JSON.parse(line);
    const confined =
      typeof path === "string" && !path.split("/").some((name) => name === "" || name === "..");
    if (confined && kind === "move" && typeof slot === "number" && typeof size === "number")
      return [kind, path, slot, size];
    if (confined && (kind === "folder" || kind === "remove")) return [kind, path];
  } catch {}
  throw new IbackupError(
    "MALFORMED_DATA",
    `The plan ${planFile(layout)} of an interrupted pull is unreadable.`,
    {
      hint: `Check the disk. Then delete ${layout.publishIntent} and run \`ibackup pull --full\`.`,
    },
  );
}
