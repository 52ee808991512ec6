import { existsSync } from "node:fs";
import { configFile } from "../../../jobs/config/load.js";
import { defineCommand } from "../../command.js";
import { JSON_OPTION } from "../../options/common.js";
import { STORE_OPTION } from "../../options/store.js";
import { printResult, printVerbatim } from "../../terminal/output.js";

export default defineCommand({
  options: { config: STORE_OPTION.config, ...JSON_OPTION },
  details: "The file need not exist: `ibackup config set` makes it.",
  async run(args) {
    const path = configFile(args.config);
    printResult(args.json, { path, exists: existsSync(path) }, () => printVerbatim(path));
  },
});
