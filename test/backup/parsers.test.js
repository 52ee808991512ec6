import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { select } from "../../src/backup/file-filter.js";
import { decryptPayload } from "../../src/backup/keys/cipher.js";
import { parseKeybag } from "../../src/backup/keys/keybag.js";
import {
  decodeAnyRecord,
  decodeFileRecord,
  decodeUsualRecord,
  plainRecord,
} from "../../src/backup/manifest/file-record.js";
import { MbdbManifest } from "../../src/backup/manifest/mbdb.js";
import {
  cipherFor,
  encrypt,
  fileId,
  fileRecord,
  keybag,
  keybagRecords,
  mbdb,
  noise,
} from "../support/backup-fixture.js";

const bytes = (minLength, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength }).map((array) => Buffer.from(array));
const optional = (arbitrary) => fc.option(arbitrary, { nil: undefined });
const text = fc.string({ unit: "grapheme", minLength: 1 });

/** `sound` with a few bytes changed, and sometimes cut short. */
const mutations = (sound) =>
  fc
    .tuple(
      fc.array(fc.tuple(fc.nat(sound.length - 1), fc.nat(255)), { maxLength: 3 }),
      fc.nat(sound.length * 4),
    )
    .map(([edits, length]) => {
      const changed = Buffer.from(sound);
      for (const [offset, byte] of edits) changed[offset] = byte;
      return changed.subarray(0, length);
    });

function succeedsOrIsDamaged(parse) {
  try {
    return parse();
  } catch (error) {
    return error.code === "BACKUP_DAMAGED";
  }
}

const rows = fc.record({
  domain: text,
  path: text,
  type: fc.constantFrom("file", "directory", "symlink"),
  size: fc.maxSafeNat(),
  modifiedAt: fc.nat().map((seconds) => new Date(seconds * 1000)),
  target: optional(text),
  sha1: optional(bytes(20)),
  key: optional(bytes(44)),
  attributes: fc.array(fc.tuple(text, bytes(0, 9)), { maxLength: 2 }),
});

describe("a keybag", () => {
  it("gives the keys that the password wraps, in any number and order and among unknown tags", () => {
    const classes = fc.uniqueArray(
      fc.record({ CLAS: fc.nat(20), WRAP: fc.nat(3), XTRA: bytes(0, 9), WPKY: bytes(40) }),
      { selector: ({ CLAS }) => CLAS },
    );
    fc.assert(
      fc.property(classes, bytes(20), fc.integer({ min: 1, max: 1e6 }), (list, salt, rounds) => {
        const wrapped = list.filter(({ WRAP }) => WRAP >= 2);
        fc.pre(wrapped.length > 0);
        const sections = [{ WRAP: 0, SALT: salt, ITER: rounds }, ...list].map((section) => ({
          UUID: noise(16),
          ...section,
        }));
        expect(parseKeybag(keybagRecords(sections.flatMap(Object.entries)))).toEqual({
          keyDerivation: { salt, rounds },
          wrappedClassKeys: new Map(wrapped.map(({ CLAS, WPKY }) => [CLAS, WPKY])),
        });
      }),
    );
  });

  it.each([{ DPIC: 2 ** 32 - 1 }, { DPIC: 50_000_001 }, { ITER: 1_000_001 }, { ITER: 0 }])(
    "is refused with %j",
    (stated) => {
      expect(() => parseKeybag(keybag("x", { stated }))).toThrow(Object.keys(stated)[0]);
    },
  );

  it("is within the limits or called damaged whichever bytes are changed", () => {
    const withinLimits = ({ keyDerivation, passwordDerivation }) =>
      keyDerivation.rounds <= 1e6 && (passwordDerivation?.rounds ?? 1) <= 5e7;
    fc.assert(
      fc.property(mutations(keybag("x")), (changed) =>
        succeedsOrIsDamaged(() => withinLimits(parseKeybag(changed))),
      ),
      { numRuns: 3000 },
    );
  });
});

describe("Manifest.mbdb", () => {
  const list = (content, problems = []) => [
    ...new MbdbManifest(content).entries(select(), (problem) => problems.push(problem)),
  ];

  it("gives back every record", () => {
    fc.assert(
      fc.property(fc.array(rows), (written) => {
        const expected = written.map(({ target, sha1, key, attributes, ...row }) => ({
          ...row,
          id: fileId(row.domain, row.path),
          linkTarget: target,
          digest: sha1,
          wrappedKey: key,
          garbled: false,
        }));
        expect(list(mbdb(written))).toEqual(expected);
      }),
    );
  });

  const three = ["a", "b", "c"].map((path) => ({
    domain: "HomeDomain",
    path,
    sha1: noise(20),
    attributes: [["k", "v"]],
  }));

  it("cut at any byte gives the whole records before it, and reports the rest", () => {
    const whole = mbdb(three);
    const recordLength = (whole.length - 6) / 3;
    for (let length = 6; length <= whole.length; length++) {
      const problems = [];
      expect(list(whole.subarray(0, length), problems)).toHaveLength(Math.floor((length - 6) / recordLength));
      expect(problems).toHaveLength((length - 6) % recordLength === 0 ? 0 : 1);
    }
  });

  it("is listed or called damaged whichever bytes are changed", () => {
    fc.assert(
      fc.property(mutations(mbdb(three)), (changed) =>
        succeedsOrIsDamaged(() => list(changed).every(({ id }) => id.length === 40)),
      ),
      { numRuns: 3000 },
    );
  });
});

describe("a file's record", () => {
  it("gives back its fields, and loses only its key in a plain copy", () => {
    fc.assert(
      fc.property(rows, (row) => {
        const fields = {
          size: row.size,
          modified: row.modifiedAt / 1000,
          linkTarget: row.target,
          digest: row.sha1,
        };
        expect(decodeFileRecord(fileRecord(row))).toMatchObject({ ...fields, wrappedKey: row.key });
        expect(decodeFileRecord(plainRecord(fileRecord(row)))).toMatchObject({
          ...fields,
          wrappedKey: undefined,
        });
      }),
    );
  });

  it("is read the same by the fast and the general decoder whichever bytes are changed", () => {
    let compared = 0;
    fc.assert(
      fc.property(
        mutations(fileRecord({ path: "a", size: 70_000, sha1: noise(20), key: noise(44) })),
        (changed) => {
          const [fast, general] = [decodeUsualRecord(changed), decodeAnyRecord(changed)];
          if (!fast || !general) return;
          compared++;
          expect(fast).toEqual(general);
        },
      ),
      { numRuns: 5000 },
    );
    expect(compared).toBeGreaterThan(1000);
  });
});

describe("a payload", () => {
  const key = noise(32);
  async function decrypt(stored, step = 16) {
    const chunks = Array.from({ length: Math.ceil(stored.length / step) }, (_, i) =>
      stored.subarray(i * step, (i + 1) * step),
    );
    const generator = decryptPayload(chunks, key);
    let plain = Buffer.alloc(0);
    for (let next = await generator.next(); ; next = await generator.next()) {
      if (next.done) return { plain, sound: next.value };
      plain = Buffer.concat([plain, next.value]);
    }
  }

  it("decrypts to the same bytes however it is split", () =>
    fc.assert(
      fc.asyncProperty(bytes(0, 100), fc.integer({ min: 1, max: 50 }), async (plain, step) => {
        expect(await decrypt(encrypt(key, plain), step)).toEqual({ plain, sound: true });
      }),
    ));

  it("of no bytes at all is an empty file", async () => {
    expect(await decrypt(Buffer.alloc(0))).toEqual({ plain: Buffer.alloc(0), sound: true });
  });

  it.each([[[0]], [[17]], [[2, 3, 3]]])("that ends in %j is given whole and called unsound", async (end) => {
    const plain = Buffer.concat([
      Buffer.alloc(32 - end.length, end.at(-1) + (end.length > 1)),
      Buffer.from(end),
    ]);
    expect(await decrypt(cipherFor(key).update(plain))).toEqual({ plain, sound: false });
  });
});

describe("a glob", () => {
  it("never matches a path that its SQL shortcut would have left out", () => {
    const unit = fc.constantFrom(
      "a",
      "B",
      "a",
      "/",
      "*",
      "**",
      "?",
      ".",
      "{a,b}",
      "[ab]",
      "(a|b)",
      "?(a)",
      "!",
      "+",
      "@",
      "|",
      "\\",
      '"',
      "é",
      "^",
      "$",
    );
    const paths = fc.array(
      fc.string({ unit: fc.constantFrom("a", "b", "A", ".", "/", "e\u0301"), maxLength: 4 }),
      { minLength: 30, maxLength: 30 },
    );
    fc.assert(
      fc.property(
        fc.string({ unit, minLength: 1, maxLength: 4 }).filter((glob) => !/^\.?\/+$/.test(glob)),
        paths,
        (glob, candidates) => {
          const { matches, pathsLike } = select({ glob });
          const like = new RegExp(pathsLike[0]?.replaceAll("%", ".*") ?? "", "i");
          return candidates.every((path) => !matches("", path) || like.test(path));
        },
      ),
      { numRuns: 3000 },
    );
  });
});
