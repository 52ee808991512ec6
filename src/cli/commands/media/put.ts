import { expandHome } from "../../../core/typed-path.js";
import { putMedia } from "../../../jobs/media.js";
import { defineCommand } from "../../command.js";
import { COPY_OPTIONS, runCopy } from "../../shared/media-copy.js";

export default defineCommand({
  positionals: {
    from: { type: "string", demandOption: true, describe: "A file or folder on this computer" },
    to: {
      type: "string",
      default: "/",
      describe: "Its path on the phone, or a folder to put it in (default: the top)",
    },
  },
  options: COPY_OPTIONS,
  details:
    "Folders are copied whole, without the links in them. The Photos app does not pick up files put here.",
  examples: [["ibackup media put notes.pdf /Downloads/", "Copy one file"]],
  run: (args) => runCopy(args, (afc, options) => putMedia(afc, expandHome(args.from), args.to, options)),
});
