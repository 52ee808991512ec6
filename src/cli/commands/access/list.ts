import { listGrants } from "../../../jobs/household/grants.js";
import { defineCommand } from "../../command.js";
import { JSON_OPTION } from "../../options/common.js";
import { STORE_OPTION } from "../../options/store.js";
import { formatDate, note, printResult } from "../../terminal/output.js";
import { printTable } from "../../terminal/table.js";

export default defineCommand({
  options: { ...STORE_OPTION, ...JSON_OPTION },
  details:
    "Lists your links to every store, oldest first, so that none is overlooked. The links themselves are not kept.",
  async run(args) {
    const grants = listGrants();
    printResult(args.json, grants, () => {
      if (grants.length === 0) return note("There are no links. `ibackup access grant PHONE` makes one.");
      printTable(grants, [
        { title: "ID", cell: ({ id }) => id },
        { title: "SEES", cell: ({ udid }) => udid ?? "every phone" },
        { title: "LABEL", cell: ({ label }) => label ?? "" },
        { title: "MADE", cell: ({ createdAt }) => formatDate(createdAt) },
        { title: "STORE", cell: ({ store }) => store },
      ]);
    });
  },
});
