import { IbackupError } from "../../../core/errors.js";
import { checkKey, readSettings, settingName } from "../../../jobs/config/edit.js";
import { loadConfig } from "../../../jobs/config/load.js";
import { defineCommand } from "../../command.js";
import { storeFolder } from "../../options/store.js";
import { CONFIG_OPTIONS, KEY_POSITIONAL, retentionAdvice, settingKey, udidOf } from "../../shared/config.js";
import { note, printResult, printVerbatim } from "../../terminal/output.js";

export default defineCommand({
  positionals: { key: { ...KEY_POSITIONAL.key, demandOption: false } },
  options: CONFIG_OPTIONS,
  details: "Values are shown as the file has them. One that it does not set gives exit code 40.",
  examples: [
    ["ibackup config get", "All that the file sets"],
    ["ibackup config get interval", "One value"],
  ],
  async run(args) {
    const { path } = await loadConfig(args.config);
    const settings = path === undefined ? new Map<string, unknown>() : readSettings(path);
    if (args.key === undefined) {
      const prefix = args.udid === undefined ? "" : `phones.${await udidOf(args.udid, args)}.`;
      const shown = [...settings].filter(([name]) => name.startsWith(prefix));
      return printResult(args.json, Object.fromEntries(shown), () => {
        if (shown.length === 0) note("Nothing is set.");
        for (const [name, value] of shown) printVerbatim(`${name} = ${JSON.stringify(value)}`);
      });
    }
    const keys = await settingKey(args.key, args);
    checkKey(keys);
    const name = settingName(keys);
    const value = settings.get(name);
    if (value !== undefined) return printResult(args.json, value, () => printVerbatim(String(value)));
    const fallback =
      keys.length > 1 ? "The setting for all phones applies, or else the default." : "The default applies.";
    throw new IbackupError("NOT_FOUND", `${name} is not set.`, {
      hint: name === "dir" ? `The store is ${await storeFolder(args)}` : (retentionAdvice(name) ?? fallback),
    });
  },
});
