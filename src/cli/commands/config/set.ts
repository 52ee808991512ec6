import { changeSetting, settingName, typedValue } from "../../../jobs/config/edit.js";
import { configFile } from "../../../jobs/config/load.js";
import { defineCommand } from "../../command.js";
import { CONFIG_OPTIONS, KEY_POSITIONAL, retentionAdvice, settingKey } from "../../shared/config.js";
import { note, print, printResult, warn } from "../../terminal/output.js";

export default defineCommand({
  positionals: {
    ...KEY_POSITIONAL,
    value: { type: "string", demandOption: true, describe: "Its new value" },
  },
  options: CONFIG_OPTIONS,
  details:
    "The value is checked first, and the rest of the file, comments included, stays as it is. A running agent must be restarted.",
  examples: [
    ["ibackup config set dir /srv/iphone", "Keep backups there from now on"],
    ['ibackup config set interval 6h --udid "My iPhone"', "Back up one phone more often"],
  ],
  async run(args) {
    const path = configFile(args.config);
    const keys = await settingKey(args.key, args);
    const key = settingName(keys);
    const changed = changeSetting(path, keys, typedValue(keys, args.value));
    // Without the value, since a webhook's is a secret.
    printResult(args.json, { path, key, changed }, () => print(`Set ${key} in ${path}`));
    if (key === "dir" && process.env.IBACKUP_DIR) warn("IBACKUP_DIR is set, and wins over the config file.");
    const advice = retentionAdvice(key);
    if (changed && advice) note(advice);
  },
});
