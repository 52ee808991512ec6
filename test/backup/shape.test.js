import { expect, it } from "vitest";
import { belongsToBackup } from "../../src/backup/shape.js";

const ID = "3d0d7e5fb2ce288813306e4d4636395e047a3d28";

function belongs(path) {
  const [, folder = "", name, slash] = /^(?:(.*)\/)?([^/]+)(\/?)$/.exec(path);
  return belongsToBackup(folder, name, slash === "/");
}

it("a backup is its plists, its manifest and its payloads in either layout", () => {
  const parts = [
    "Info.plist",
    "Status.plist",
    "Manifest.plist",
    "Manifest.db",
    "Manifest.mbdb",
    "3d/",
    `3d/${ID}`,
    ID,
    `${ID}.mddata`,
  ];
  const others = [
    "@eaDir/",
    "3d/@eaDir/",
    `3d/@eaDir/${ID}`,
    `3d/${ID}/`,
    `3d/${ID}-wal`,
    `3d/._${ID}`,
    "3d/Info.plist",
    "3d",
    "Manifest.db-shm",
    "Manifest.db/",
    "Snapshot/",
  ];
  expect([...parts, ...others].filter(belongs)).toEqual(parts);
});
