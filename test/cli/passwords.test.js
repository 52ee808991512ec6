import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { firstLine } from "../../src/core/text.js";
import { NOTE, PASSWORD, writeBackup } from "../support/backup-fixture.js";
import { failure, phoneAndStore, SMALL_PHONE } from "../support/pulling.js";
import { ibackup, inTerminal, lacksTerminal } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { simulate } from "../support/simulator.js";

const CP1252 = join(import.meta.dirname, "../fixtures/typed/password-cp1252.txt");
const cat = () => [
  "files",
  "cat",
  writeBackup(scratch(), [NOTE], { password: PASSWORD }),
  NOTE.domain,
  NOTE.path,
];

describe.skipIf(lacksTerminal())("the password prompt", () => {
  const wrongTwice = [
    [/password:/, "one"],
    [/try 2 of 3/, "two"],
  ];

  it("gives three tries", async () => {
    const [third, never] = await Promise.all(
      [PASSWORD, "three"].map((last) => inTerminal(cat(), [...wrongTwice, [/try 3 of 3/, last]])),
    );
    expect(third).toMatchObject({ code: 0, stdout: expect.stringContaining(NOTE.content) });
    expect(never.code).toBe(42);
  });

  it("does not come after a stored password that is wrong", async () => {
    expect((await inTerminal(cat(), [], { BACKUP_PASSWORD: "wrong" })).code).toBe(42);
  });

  it("asks again when the phone refuses the old password", async () => {
    const { phone } = await simulate({ ...SMALL_PHONE, password: PASSWORD });
    await inTerminal(["encryption", "off"], [...wrongTwice, [/try 3 of 3/, PASSWORD]]);
    expect(phone.settings.password).toBeUndefined();
  });
});

it("takes a password from a command, or from a file below ~", async () => {
  writeFileSync(join(process.env.HOME, "pw"), `${PASSWORD}\r\n`);
  const [command, file, failing] = await Promise.all(
    [
      `--password-command=echo ${PASSWORD}`,
      "--password-file=~/pw",
      `--password-command=echo ${PASSWORD} && exit 3`,
    ].map((option) => ibackup([...cat(), option])),
  );
  expect([command.stdout, file.stdout]).toEqual([NOTE.content, NOTE.content]);
  expect(failing).toMatchObject({ code: 41, stderr: expect.stringMatching(/^(?!.*horse).*exit code 3/s) });
});

it("reads a password file only if its encoding is certain", () => {
  const utf16 = (text) => Buffer.from(text, "utf16le");
  for (const bytes of [
    Buffer.from("\uFEFFgrün \r\nx"),
    utf16("\uFEFFgrün \n"),
    utf16("\uFEFFgrün ").swap16(),
  ])
    expect(firstLine(bytes)).toBe("grün ");
  expect(firstLine(Buffer.from("gr\uFFFDn\n"))).toBe("gr\uFFFDn");
  for (const bytes of [readFileSync(CP1252), utf16("green"), Buffer.from("{\\rtf1\\ansi\ngreen}")])
    expect(() => firstLine(bytes)).toThrow(failure("PASSWORD_REQUIRED", "not plain UTF-8"));
});

it("sets no password from a file in a code page, and warns of a space at the edge of a new one", async () => {
  const { phone } = await simulate(SMALL_PHONE);
  expect((await ibackup(["encryption", "on", "--new-password-file", CP1252])).code).toBe(41);
  expect(phone.settings.password).toBeUndefined();
  const { stderr } = await ibackup(["encryption", "on"], { env: { BACKUP_PASSWORD_NEW: "secret " } });
  expect([stderr, phone.settings.password]).toEqual([expect.stringMatching(/ends with a space/), "secret "]);
});

it("doctor finds a configured password file that would stop every pull", async () => {
  const { dir } = await phoneAndStore();
  const config = join(scratch(), "config.toml");
  writeFileSync(config, 'password-file = "hunter2"');
  const doctor = () => ibackup(["doctor", "--config", config, "--dir", dir]);
  const { code, stdout } = await doctor();
  expect([code, stdout]).toEqual([5, expect.stringMatching(/problem +The password file cannot be read/)]);
  expect(stdout).not.toContain("hunter2");
  writeFileSync(join(config, "../hunter2"), "secret");
  expect((await doctor()).code).toBe(0);
});
