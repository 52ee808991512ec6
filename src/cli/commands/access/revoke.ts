import { revokeGrant } from "../../../jobs/household/grants.js";
import { defineCommand } from "../../command.js";
import { JSON_OPTION } from "../../options/common.js";
import { STORE_OPTION } from "../../options/store.js";
import { print, printResult } from "../../terminal/output.js";

export default defineCommand({
  positionals: {
    id: { type: "string", demandOption: true, describe: "The link's id, as `access list` shows it" },
  },
  options: { ...STORE_OPTION, ...JSON_OPTION },
  details: "It holds at once, also for browsers that have opened the link and for downloads under way.",
  async run(args) {
    const id = revokeGrant(args.id);
    printResult(args.json, { id }, () => print(`The link ${id} no longer works.`));
  },
});
