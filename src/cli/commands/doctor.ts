import { loadConfig } from "../../jobs/config/load.js";
import type { Config } from "../../jobs/config/settings.js";
import { examineDatabase } from "../../jobs/doctor/database.js";
import { type Finding, ok, problem } from "../../jobs/doctor/finding.js";
import { examinePhones } from "../../jobs/doctor/phones.js";
import { examineStore } from "../../jobs/doctor/store.js";
import { defineCommand } from "../command.js";
import { OUTCOME } from "../exit-codes.js";
import { JSON_OPTION } from "../options/common.js";
import { DEVICE_OPTIONS } from "../options/device.js";
import { STORE_OPTION, type StoreArguments, storeFolder } from "../options/store.js";
import { oneLine, print, printResult } from "../terminal/output.js";
import { storedPassword } from "../terminal/passwords.js";

export default defineCommand({
  options: { ...DEVICE_OPTIONS, ...STORE_OPTION, ...JSON_OPTION },
  details:
    "Checks usbmuxd, each phone's pairing, the config file, the store and SQLite, and changes nothing. Exits with 5 if it finds a problem.",
  async run(args) {
    const { udid, address, discover } = args;
    const findings = [
      ...(await examinePhones({ udid, address, discover })),
      ...(await examineSettings(args)),
      examineDatabase(),
    ];
    printResult(args.json, findings, () => {
      for (const { status, message, hint } of findings) {
        print(`${status.padEnd(8)} ${oneLine(message)}`);
        if (hint) print(`${"".padEnd(8)} ${hint}`);
      }
    });
    return findings.some(({ status }) => status === "problem") ? OUTCOME.attention : 0;
  },
});

async function examineSettings(args: StoreArguments): Promise<Finding[]> {
  try {
    const config = await loadConfig(args.config);
    const valid = config.path === undefined ? [] : [ok("config", `${config.path} is valid.`)];
    return [
      ...valid,
      ...(await examinePasswordFiles(config)),
      ...examineStore(await storeFolder(args, config)),
    ];
  } catch (error) {
    return [problem("config", error)];
  }
}

/** One that cannot be read stops every pull. */
async function examinePasswordFiles({ allPhones, phones }: Config): Promise<Finding[]> {
  const files = new Set([allPhones, ...phones.values()].flatMap(({ passwordFile }) => passwordFile ?? []));
  const findings: Finding[] = [];
  for (const file of files)
    await storedPassword({}, file).catch((error: unknown) => findings.push(problem("config", error)));
  return findings;
}
