import { changeSetting, settingName } from "../../../jobs/config/edit.js";
import { configFile } from "../../../jobs/config/load.js";
import { defineCommand } from "../../command.js";
import { CONFIG_OPTIONS, KEY_POSITIONAL, retentionAdvice, settingKey } from "../../shared/config.js";
import { note, print, printResult } from "../../terminal/output.js";

export default defineCommand({
  positionals: KEY_POSITIONAL,
  options: CONFIG_OPTIONS,
  examples: [["ibackup config unset interval", "Go back to the default"]],
  async run(args) {
    const path = configFile(args.config);
    const keys = await settingKey(args.key, args);
    const key = settingName(keys);
    const changed = changeSetting(path, keys, undefined);
    printResult(args.json, { path, key, changed }, () =>
      print(changed ? `Removed ${key} from ${path}` : `${key} was not set in ${path}`),
    );
    const advice = retentionAdvice(key);
    if (advice) note(advice);
  },
});
