import fc from "fast-check";
import { expect, test } from "vitest";
import { readDatabase } from "../../mocks/content/database.js";
import { encodeBinary } from "../../mocks/wire/encode-binary.js";
import { parsePlist } from "../../src/plist/parse.js";
import { simulate } from "../support/simulator.js";

const recordsOf = (phone) => [
  ...readDatabase(Buffer.from(phone.agent.manifests.current().database)).values(),
];

test("every generated file, and every version of it, has bytes of its own", async () => {
  const { phone } = await simulate({ personal: false, bulk: { count: 500, size: 8 } });
  const before = phone.expectedFiles();
  phone.change({ modify: 0.2 });
  const hashes = [...before, ...phone.expectedFiles()].map(({ sha256 }) => sha256);
  expect(new Set(hashes).size).toBe(before.length + 100);
});

test("the manifest has folders, a link, and digests in the fixed domains only", async () => {
  const records = recordsOf((await simulate()).phone);
  const domains = (keep) => [...new Set(records.filter(keep).map(({ domain }) => domain))].sort();
  expect(domains(({ digest }) => digest)).toEqual(["HomeDomain", "KeychainDomain"]);
  expect(domains(({ kind, path }) => kind === "folder" && path === "")).toEqual(domains(() => true));
  expect(records.filter(({ kind }) => kind === "link").map(({ data }) => String(data))).toEqual([
    "/var/db/timezone/zoneinfo/UTC",
  ]);
});

test("a large manifest that is updated in place lists exactly the phone's files", async () => {
  const { phone } = await simulate({ personal: false, bulk: { count: 5100, size: 1 } });
  phone.change({ modify: 0.01, add: 7, remove: 30 });
  const summary = (entries) => entries.map(({ id, modified }) => `${id} ${modified}`).sort();
  expect(summary(recordsOf(phone))).toEqual(summary([...phone.content.entries.values()]));
});

test("a change is told by its time even when the clock goes back", async () => {
  const { phone } = await simulate({ personal: false });
  const times = ["one", "two"].map((text) => {
    phone.clock = new Date("2020-01-01");
    phone.setFile("HomeDomain", "a", text);
    return recordsOf(phone).find(({ path }) => path === "a").modified;
  });
  expect(times[1]).toBeGreaterThan(times[0]);
});

test("a wiped phone keeps a few system files", async () => {
  const { phone } = await simulate();
  phone.wipe();
  phone.removeFile("KeychainDomain", "keychain-backup.plist");
  expect(phone.expectedFiles().map(({ domain }) => domain)).toEqual(["HomeDomain", "HomeDomain"]);
});

test("the simulator's binary plists read back through the plist package", () => {
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { depthSize: "small" },
      fc.string({ unit: "grapheme", maxLength: 40 }),
      fc.maxSafeInteger(),
      fc.boolean(),
      fc.uint8Array({ maxLength: 400, size: "max" }).map((bytes) => Buffer.from(bytes)),
      fc.array(tie("value"), { maxLength: 20 }),
      fc.dictionary(fc.stringMatching(/^[a-zé]{1,20}$/), tie("value"), { noNullPrototype: true }),
    ),
  }));
  fc.assert(fc.property(value, (item) => void expect(parsePlist(encodeBinary([item]))).toEqual([item])));
  const large = Array.from({ length: 70_000 }, (_, index) => index + 0.5);
  expect(parsePlist(encodeBinary(large))).toEqual(large);
});
