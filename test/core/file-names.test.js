import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { safeFileName, UniqueFileNames } from "../../src/core/file-names.js";
import { scratch } from "../support/scratch.js";

const pieces = fc.constantFrom(
  "a",
  "A",
  ".",
  " ",
  "/",
  "\\",
  "\0",
  "é",
  "e\u0301",
  "😀".repeat(70),
  "con",
  " (2)",
  ".jpg",
  "\uD800",
);
const names = fc.oneof(
  fc.string({ unit: pieces, maxLength: 6 }),
  fc.string({ unit: "binary", maxLength: 300 }),
);

describe("a safe file name", () => {
  it.each([
    ["IMG_0001.JPG", "IMG_0001.JPG"],
    [".hidden", ".hidden"],
    ["Mum ❤️.txt", "Mum ❤️.txt"],
    ['a<b>:"/\\|?*\n.txt', "a_b_________.txt"],
    ["..", "._"],
    ["", "_"],
    ["notes ", "notes_"],
    ["NUL.tar.gz", "_NUL.tar.gz"],
    ["com1", "_com1"],
    ["console", "console"],
    ["photo\u202Egpj.exe", "photo_gpj.exe"],
    [`${"😀".repeat(100)}.jpeg`, `${"😀".repeat(62)}.jpeg`],
  ])("for %j is %j", (name, safe) => expect(safeFileName(name)).toBe(safe));

  it("is left alone when it is made safe again", () => {
    fc.assert(fc.property(names, (name) => safeFileName(safeFileName(name)) === safeFileName(name)));
  });
});

describe("unique file names", () => {
  it("are numbered when they differ only in case or Unicode form, or are reserved", () => {
    const unique = new UniqueFileNames(["index.html"]);
    const wanted = ["é.jpg", "É.JPG", "e\u0301.jpg", "é (2).jpg", "Index.html"];
    expect(wanted.map((name) => unique.claim(name))).toEqual([
      "é.jpg",
      "É (2).JPG",
      "e\u0301 (3).jpg",
      "é (2) (2).jpg",
      "Index (2).html",
    ]);
  });

  it("each become one file in the folder, whatever was asked for", () => {
    fc.assert(
      fc.property(fc.array(names, { maxLength: 12 }), (wanted) => {
        const [folder, unique] = [scratch(), new UniqueFileNames()];
        for (const name of [...wanted, ...wanted])
          writeFileSync(join(folder, unique.claim(name)), "", { flag: "wx" });
        expect(new Set(readdirSync(folder).map((name) => name.normalize().toLowerCase())).size).toBe(
          2 * wanted.length,
        );
      }),
    );
  });
});
