import { defineCommand } from "../command.js";
import { SCRIPTS } from "../completion/scripts.js";
import { printVerbatim } from "../terminal/output.js";

export default defineCommand({
  positionals: {
    shell: {
      type: "string",
      demandOption: true,
      choices: ["bash", "zsh", "fish"],
      describe: "bash, zsh or fish",
    },
  },
  details:
    "Tab then completes commands, options, and the names of phones and snapshots. The script asks ibackup each time, so it stays current.",
  examples: [
    ['eval "$(ibackup completion bash)"', "A line for ~/.bashrc"],
    ['eval "$(ibackup completion zsh)"', "A line for ~/.zshrc"],
    ["ibackup completion fish > ~/.config/fish/completions/ibackup.fish", "Once, for fish"],
  ],
  run: async ({ shell }) => printVerbatim(SCRIPTS[shell]),
});
