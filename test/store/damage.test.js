// Every kind of file in a store, damaged in every way. Only `npm run test:full` takes more than a seeded sample.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { seededNumbers } from "../../mocks/seeded.js";
import { sha256Of } from "../../src/store/backup-tree.js";
import { findSpare } from "../../src/store/spare.js";
import { DAMAGE, payloadIn } from "../support/damage.js";
import { lacksTool } from "../support/needs.js";
import { paced } from "../support/pace.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { hashBackup } from "../support/simulator.js";
import { inodesBelow } from "../support/spare.js";

const SEED = process.env.IBACKUP_TEST_SEED ?? 1;
const KINDS = {
  payload: ({ path }, { phone }, random) => {
    const files = phone.expectedFiles().filter((file) => file.size > 16 && existsSync(payloadIn(path, file)));
    return payloadIn(path, files[random(files.length)]);
  },
  "Manifest.db": ({ path }) => join(path, "Manifest.db"),
  "Manifest.plist": ({ path }) => join(path, "Manifest.plist"),
  "Status.plist": ({ path }) => join(path, "Status.plist"),
  record: ({ id }, { layout }) => join(layout.snapshots, id, "snapshot.json"),
  checksums: ({ id }, { layout }) => join(layout.snapshots, id, "checksums.txt"),
  index: (_, { layout }) => layout.messageIndex,
};
const ALL = Object.keys(KINDS).flatMap((kind) =>
  Object.keys(DAMAGE).flatMap((way) =>
    (kind === "index" ? ["newest"] : ["newest", "pinned"]).map((target) => ({ kind, way, target })),
  ),
);
const COUNT = paced({ slow: 2, full: ALL.length });
const [CASES] = fc.sample(fc.shuffledSubarray(ALL, { minLength: COUNT, maxLength: COUNT }), 1);

describe.skipIf(lacksTool("cp"))("a damaged store", () => {
  it.each(CASES)(
    "says so, loses nothing and is repaired: $kind of the $target snapshot, $way",
    async (given) => {
      const { kind, way, target } = given;
      const random = seededNumbers("damage", SEED, JSON.stringify(given));
      const password = kind !== "index" && random(2) === 0 ? "secret" : undefined;
      const world = await phoneAndStore({
        password,
        personal: kind === "index",
        bulk: { count: 8, size: 2000 },
      });
      const { dir, layout, phone } = world;
      const command = (...args) => ibackup([...args, "--dir", dir]);
      for (let day = 0; day < 4; day++) {
        phone.change({ modify: 0.3, messages: true });
        await world.pull({ index: true, retention: { keepLast: 3 } });
      }
      // The pull after the damage builds on a spare tree.
      const spare = findSpare(layout);
      expect(spare).toBeDefined();
      const before = world.snapshots();
      const [newest, , pinned] = before;
      expect((await command("pin", pinned.id)).code).toBe(0);
      const original = new Map(before.map(({ id, path }) => [id, hashBackup(path)]));
      const copy = join(scratch(), "copy");
      // Without links or times, as many ways of copying leave it.
      execFileSync("cp", ["-r", dir, copy]);

      const file = KINDS[kind](target === "newest" ? newest : pinned, world, random);
      const sharers = statSync(file).nlink - Object.values(inodesBelow(spare)).includes(statSync(file).ino);
      DAMAGE[way](file, random);
      const isOfStore = ["record", "checksums", "index"].includes(kind);

      // Half of the damage is known before the pull and the prune, and half is not.
      if (random(2) === 0) expect((await command("verify", "--all")).code).toBe(4);
      const keepsNewest = target === "newest" && kind !== "index" && kind !== "payload";
      phone.change({ add: 1 });
      await world.pull({ index: true, retention: false });
      await command("prune", "--keep-last", keepsNewest ? "2" : "1");
      expect(world.snapshots().find(({ id }) => id === pinned.id)).toMatchObject({ pinned: true });

      const isAsItWas = ({ id, path }) =>
        isDeepStrictEqual(hashBackup(path), original.get(id) ?? phone.expectedBackup());
      // Only a file that all snapshots shared leaves none of them whole.
      expect(world.snapshots().some(isAsItWas) || sharers === before.length).toBe(true);

      // A full backup mends a payload on the way, and a prune mends a record from its second file.
      const isMended = isOfStore
        ? sha256Of(file) === sha256Of(file.replace(dir, copy))
        : world.snapshots().every(isAsItWas);
      const verified = await command("verify", "--all");
      expect([verified.code, (await command("status")).code], verified.stdout).toEqual(
        isMended ? [0, 0] : [4, 5],
      );

      const repaired = await command("verify", "--all", "--repair", "--from", copy);
      expect(repaired.code, repaired.stdout + repaired.stderr).toBe(0);
      expect(world.snapshots().filter((each) => !isAsItWas(each))).toEqual([]);
      if (isOfStore) expect(readFileSync(file).equals(readFileSync(file.replace(dir, copy)))).toBe(true);
      expect((await command("status")).code).toBe(0);
      expect(existsSync(layout.setAside)).toBe(false);
    },
  );
});
