import { join } from "node:path";
import Database from "better-sqlite3";
import { expect, it } from "vitest";
import { extractFiles, openBackup } from "../../src/index.js";
import { hashTree, PASSWORD, sha256, writeBackup } from "../support/backup-fixture.js";
import { scratch } from "../support/scratch.js";

const LIBRARY = "PhotoData/Photos.sqlite";
const appleTime = (iso) => Date.parse(iso) / 1000 - 978_307_200;

function library(table) {
  const database = new Database(":memory:");
  database.exec(`CREATE TABLE ${table} (Z_PK, ZDIRECTORY, ZFILENAME, ZDATECREATED, ZHIDDEN, ZTRASHEDSTATE);
    CREATE TABLE ZADDITIONALASSETATTRIBUTES (Z_PK, ZASSET, ZORIGINALFILENAME, ZTIMEZONEOFFSET);
    INSERT INTO ${table} VALUES
      (1, 'DCIM/100APPLE', 'IMG_0001.HEIC', ${appleTime("2019-12-31T23:30Z")}, 0, 0),
      (2, 'PhotoData/CPLAssets/group7', 'A1-B2.JPG', ${appleTime("2011-07-15")}, 0, 0),
      (3, 'DCIM/100APPLE', 'IMG_0003.JPG', ${appleTime("2011-07-15")}, 1, 0),
      (4, 'DCIM/100APPLE', 'IMG_0004.JPG', ${appleTime("2011-07-15")}, 0, 1);
    INSERT INTO ZADDITIONALASSETATTRIBUTES VALUES (8, 1, 'IMG_0001.HEIC', 3600), (9, 2, '../Beach.jpeg', NULL)`);
  return database.serialize();
}

async function extracted(paths, content) {
  const files = paths.map((path) => ({
    domain: "CameraRollDomain",
    path: `Media/${path}`,
    content: path === LIBRARY ? content : path,
  }));
  const folder = { domain: "CameraRollDomain", path: "Media/DCIM/100APPLE", type: "directory" };
  const backup = await openBackup(writeBackup(scratch(), [folder, ...files], { password: PASSWORD }), {
    password: PASSWORD,
  });
  const out = join(scratch(), "out");
  const result = await extractFiles(backup, out, { preset: "photos", byDate: true }).finally(() =>
    backup.close(),
  );
  return { ...result, tree: hashTree(out) };
}

it.each(["ZASSET", "ZGENERICASSET"])("lays photos out by the dates and names in %s", async (table) => {
  const places = {
    "DCIM/100APPLE/IMG_0001.HEIC": "2020/01/IMG_0001.HEIC",
    "DCIM/100APPLE/IMG_0001.MOV": "2020/01/IMG_0001.MOV",
    "PhotoData/Mutations/DCIM/100APPLE/IMG_0001/Adjustments/FullSizeRender.jpg":
      "2020/01/IMG_0001 (edited).jpg",
    "PhotoData/CPLAssets/group7/A1-B2.JPG": "2011/07/Beach.JPG",
    "DCIM/100APPLE/IMG_0003.JPG": "Hidden/2011/07/IMG_0003.JPG",
    "DCIM/100APPLE/IMG_0004.JPG": "Recently Deleted/2011/07/IMG_0004.JPG",
    "DCIM/100APPLE/IMG_0005.JPG": "2024/05/IMG_0005.JPG",
  };
  const content = library(table);
  const { tree, warnings } = await extracted([...Object.keys(places), LIBRARY], content);
  expect(tree).toEqual({
    ...Object.fromEntries(Object.entries(places).map(([path, place]) => [place, sha256(path)])),
    [`CameraRollDomain/Media/${LIBRARY}`]: sha256(content),
  });
  expect(warnings).toEqual([]);
});

it("goes by the files' times if the library is damaged, says so, and keeps namesakes apart", async () => {
  const paths = ["DCIM/100APPLE/IMG_0001.JPG", "DCIM/110APPLE/IMG_0001.JPG"];
  const { tree, warnings } = await extracted([...paths, LIBRARY], "not a database");
  expect([tree["2024/05/IMG_0001.JPG"], tree["2024/05/IMG_0001 (2).JPG"]].sort()).toEqual(
    paths.map(sha256).sort(),
  );
  expect(warnings).toMatchObject([{ message: expect.stringMatching(/Photos library cannot be read/) }]);
});
