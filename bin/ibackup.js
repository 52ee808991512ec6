#!/usr/bin/env node
import { existsSync } from "node:fs";
import { checkNode, refuse } from "./check-node.js";

checkNode();
const entry = new URL("../dist/src/cli/main.js", import.meta.url);
if (!existsSync(entry)) {
  refuse("This copy of ibackup has not been built.", "Run `npm run setup` in a clone of its repository.");
}
// Imported only now: an older Node.js would fail on its syntax before the check.
const { main } = await import(entry);
process.exitCode = await main(process.argv.slice(2));
