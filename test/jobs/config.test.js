import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { loadConfig } from "../../src/jobs/config/load.js";
import { settingsFor } from "../../src/jobs/config/settings.js";
import { isWithinHours, parseHours } from "../../src/jobs/config/values.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const UDID = "00008110-000A1B2C3D4E5F60";
const SAMPLE = `# Sauvegardes à la maison
dir = "phones"
interval = "6h"
keep-last = 3

[phones.00008110000a1b2c3d4e5f60]
Min_Battery = "40%"
hours = "22:00-6:30"
keep_daily = 7
`;

function saved(content) {
  const file = join(scratch(), "config.toml");
  writeFileSync(file, content);
  return file;
}

describe("the config file", () => {
  it.each([
    ["plainly", SAMPLE],
    ["with a BOM and CRLF", `\uFEFF${SAMPLE.replaceAll("\n", "\r\n")}`],
    ["as UTF-16", Buffer.from(`\uFEFF${SAMPLE}`, "utf16le")],
  ])("saved %s lays a phone's settings over the general ones", async (_, content) => {
    const file = saved(content);
    const config = await loadConfig(file);
    expect(config.general.dir).toBe(join(dirname(file), "phones"));
    expect(settingsFor(config, UDID)).toMatchObject({
      intervalMs: 6 * 3.6e6,
      overdueAfterMs: 24 * 3.6e6,
      minBattery: 40,
      hours: [{ start: 1320, end: 390 }],
    });
    expect(settingsFor(config, UDID).retention).toEqual({ keepLast: 3, keepDaily: 7 });
    expect(settingsFor(config, "another").retention).toEqual({ keepLast: 3 });
  });

  it.each([
    ['dir = "a"\r\n\r\nintervall = "6h"', 3, /"intervall" is not a setting/, /Did you mean "interval"/],
    [`interval = "1h"\n[phones."${UDID}"]\n# soon\ninterval = 6`, 4, /not a length of time/, /12h/],
    [`[phones."${UDID}"]\nhook = "true"`, 2, /"hook" is not a setting here/, /top of the file/],
    [`\n[phone."${UDID}"]\nhours = "1-2"`, 2, /"phone" is not a setting/, /Did you mean "phones"/],
    ["\n\n[phones.Mum]", 3, /"Mum" is not a UDID/, /list-devices/],
    ['discover = "yes"', 1, /true or false/, /./],
    ["keep-last = -1", 1, /a whole number/, /./],
    ["\ninterval = 12h", 2, /./, /straight quotes/],
    [Buffer.from('\n\ndir = "caf\xe9"', "latin1"), 3, /not UTF-8/, /UTF-8/],
  ])("names the line of the mistake in %j", async (content, line, message, hint) => {
    await expect(loadConfig(saved(content))).rejects.toMatchObject({
      code: "INVALID_CONFIG",
      message: expect.stringMatching(new RegExp(`line ${line}: .*${message.source}`)),
      hint: expect.stringMatching(hint),
    });
  });

  it("must exist if it is named, and never quotes a secret URL", async () => {
    await expect(loadConfig(join(scratch(), "absent"))).rejects.toEqual(
      failure("INVALID_CONFIG", /does not exist/),
    );
    for (const content of ['webhook = "ntfy.example/secret"', "webhook = https://ntfy.example/secret"]) {
      await expect(loadConfig(saved(content))).rejects.toEqual(failure("INVALID_CONFIG", /^(?!.*secret)/s));
    }
  });

  it("gives pull its store and retention, below IBACKUP_DIR and --dir", async () => {
    const { dir, phone, snapshots } = await phoneAndStore();
    const env = { XDG_CONFIG_HOME: scratch() };
    mkdirSync(join(env.XDG_CONFIG_HOME, "ibackup"));
    writeFileSync(
      join(env.XDG_CONFIG_HOME, "ibackup/config.toml"),
      `dir = '${dir}'\n[phones.${phone.udid}]\nkeep-last = 1`,
    );
    for (let i = 0; i < 2; i++) await ibackup(["pull"], { env });
    expect(snapshots()).toHaveLength(1);
    const count = async (flags, more) =>
      JSON.parse((await ibackup(["snapshots", "--json", ...flags], { env: { ...env, ...more } })).stdout)
        .length;
    expect([
      await count([], { IBACKUP_DIR: scratch() }),
      await count(["--dir", dir], { IBACKUP_DIR: scratch() }),
    ]).toEqual([0, 1]);
  });
});

describe("allowed hours", () => {
  it.each([
    ["18:00-23:30", [18, 23], [17, 0]],
    ["22–6", [22, 0, 5], [6, 21]],
    ["7am-9am, 6pm to 12am", [7, 18, 23], [9, 0]],
  ])("%s hold the right times", (text, inside, outside) => {
    const holds = (hour) => isWithinHours(parseHours(text, "hours"), new Date(2026, 0, 1, hour));
    expect([inside.every(holds), outside.some(holds)]).toEqual([true, false]);
  });

  it.each(["evening", "18", "25-3", "8-8", "1-2-3"])("%s are refused", (text) => {
    expect(() => parseHours(text, "hours")).toThrow(failure("INVALID_ARGUMENT"));
  });
});
