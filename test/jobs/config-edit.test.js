import { lstatSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, it } from "vitest";
import { changeSetting, typedValue } from "../../src/jobs/config/edit.js";
import { loadConfig } from "../../src/jobs/config/load.js";
import { UDID } from "../support/backup-fixture.js";
import { failure } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const TABLE = `[phones."${UDID}"]`;
const own = (name) => ["phones", UDID, name];
function fileWith(content) {
  const file = join(scratch(), "config.toml");
  writeFileSync(file, content, { mode: 0o640 });
  return file;
}

it.each([
  ['# Mine\nhook = "a # b"  # why\n', ["hook"], "c", '# Mine\nhook = "c"  # why\n'],
  ['hook = """\nindex = true\n""" # x\n', ["hook"], "c", 'hook = "c" # x\n'],
  ['hook = """\nindex = true\n"""', ["index"], false, 'hook = """\nindex = true\n"""\nindex = false\n'],
  ["Keep_Last = 1 # few\n", ["keep-last"], 2, "Keep_Last = 2 # few\n"],
  ["index = true # why\nenabled = true\n", ["index"], undefined, "# why\nenabled = true\n"],
  ["intervall = 1\n", ["intervall"], undefined, ""],
  [
    `# Top\n\n# Hers\n${TABLE}\nindex = true\n`,
    ["index"],
    false,
    `# Top\n\nindex = false\n\n# Hers\n${TABLE}\nindex = true\n`,
  ],
  ["index = true\r\n", own("index"), false, `index = true\r\n\r\n${TABLE}\r\nindex = false\r\n`],
  [`${TABLE.toLowerCase()}\n# end\n`, own("index"), false, `${TABLE.toLowerCase()}\nindex = false\n# end\n`],
  [
    `phones.${UDID}.index = true\n`,
    own("enabled"),
    true,
    `phones.${UDID}.index = true\nphones.${UDID}.enabled = true\n`,
  ],
  ["\uFEFFindex = true\n", ["hook"], 'C:\\b "$&"', '\uFEFFindex = true\nhook = "C:\\\\b \\"$&\\""\n'],
])("changes only the setting in %j", (before, keys, value, after) => {
  const file = fileWith(before);
  changeSetting(file, keys, value);
  expect(readFileSync(file, "utf8")).toBe(after);
});

it("keeps the file's encoding, permissions and link", () => {
  const file = fileWith(Buffer.from("\uFEFF# é\nindex = true\n", "utf16le"));
  symlinkSync(file, `${file}.link`);
  changeSetting(`${file}.link`, ["index"], false);
  expect(readFileSync(file, "utf16le")).toBe("\uFEFF# é\nindex = false\n");
  expect([statSync(file).mode & 0o777, lstatSync(`${file}.link`).isSymbolicLink()]).toEqual([0o640, true]);
});

it.each([
  [`phones = { "${UDID}" = { index = true } }\n`, "UNSUPPORTED"],
  ["interval = 12h\n", "INVALID_CONFIG"],
  ['interval = "soon"\n', "INVALID_CONFIG"],
])("leaves %j alone", (content, code) => {
  const file = fileWith(content);
  expect(() => changeSetting(file, own("index"), false)).toThrow(failure(code));
  expect(readFileSync(file, "utf8")).toBe(content);
});

it("reads typed text as the setting's own type", () => {
  const typed = { "keep-last": "3", index: "Off", hook: "true", dir: "2024", "password-file": "~/pw" };
  expect(Object.entries(typed).map(([key, text]) => typedValue([key], text))).toEqual([
    3,
    false,
    "true",
    resolve("2024"),
    "~/pw",
  ]);
  for (const [keys, text] of [
    [["interval"], "5"],
    [["intervall"], "5h"],
    [own("dir"), "x"],
    [["dir"], ""],
    [["phones"], "x"],
  ])
    expect(() => typedValue(keys, text)).toThrow(failure("INVALID_ARGUMENT"));
});

it("refuses a Windows path in double quotes, and lets it be mended", async () => {
  const file = fileWith(readFileSync(join(import.meta.dirname, "../fixtures/typed/windows-path.toml")));
  await expect(loadConfig(file)).rejects.toMatchObject({
    code: "INVALID_CONFIG",
    hint: expect.stringMatching(/single quotes/),
  });
  changeSetting(file, ["dir"], resolve("/backups"));
  expect((await loadConfig(file)).general.dir).toBe(resolve("/backups"));
});

it("is edited by `ibackup config`", async () => {
  const config = (...args) => ibackup(["config", ...args]);
  await config("set", "interval", "6h", "--udid", UDID.toLowerCase());
  expect(readFileSync((await config("path")).stdout.trim(), "utf8")).toBe(`${TABLE}\ninterval = "6h"\n`);
  expect((await config("get", `phones.${UDID}.interval`)).stdout).toBe("6h\n");
  await config("unset", "interval", "-u", UDID);
  expect((await config("get", "interval", "-u", UDID)).code).toBe(40);
});

it("does not promise the default for a keep setting that is gone", async () => {
  const file = fileWith("keep-last = 1\nkeep-monthly = 12\n");
  for (const command of ["unset", "get"]) {
    const { stderr } = await ibackup(["config", command, "keep-monthly", "--config", file]);
    expect(stderr).toMatch(/one that it lacks is off.*the store remembers/);
  }
});
