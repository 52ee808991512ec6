import { mkdirSync, readFileSync, rmSync, statSync, truncateSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** Changes a file as decay does: in place, and with its time as it was. */
function inPlace(path, change) {
  const seconds = (Math.floor(statSync(path).mtimeMs) + 0.5) / 1000;
  change();
  utimesSync(path, seconds, seconds);
}

/** Each takes a file and a function that gives a number below its argument. */
export const DAMAGE = {
  "a flipped bit": (path, random = (limit) => limit >> 1) =>
    inPlace(path, () => {
      const bytes = readFileSync(path);
      bytes[random(bytes.length)] ^= 1 << random(8);
      writeFileSync(path, bytes);
    }),
  // A record that lacks only its last line break is whole.
  "cut short": (path, random = (limit) => limit >> 1) =>
    inPlace(path, () => truncateSync(path, 1 + random(statSync(path).size - 2))),
  emptied: (path) => truncateSync(path),
  deleted: (path) => rmSync(path),
  // Permissions mean nothing to root.
  unreadable: (path) => {
    rmSync(path);
    mkdirSync(path);
  },
};

export const decay = DAMAGE["a flipped bit"];

/** Where a backup folder has one of the phone's files. */
export const payloadIn = (folder, { id }) => join(folder, id.slice(0, 2), id);
