import { packageVersion } from "../../core/version.js";
import { defineCommand } from "../command.js";
import { JSON_OPTION } from "../options/common.js";
import { print, printResult } from "../terminal/output.js";

export default defineCommand({
  options: JSON_OPTION,
  async run({ json }) {
    const version = packageVersion();
    printResult(json, { version }, () => print(version));
  },
});
