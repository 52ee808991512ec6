import { expandHome } from "../../../core/typed-path.js";
import { getMedia } from "../../../jobs/media.js";
import { defineCommand } from "../../command.js";
import { COPY_OPTIONS, runCopy } from "../../shared/media-copy.js";

export default defineCommand({
  positionals: {
    from: { type: "string", demandOption: true, describe: "A file or folder in the phone's media folder" },
    to: {
      type: "string",
      default: ".",
      describe: "Its new path, or a folder to put it in (default: this one)",
    },
  },
  options: COPY_OPTIONS,
  details:
    "Folders are copied whole. A file that is already there with the same size and time is not copied again.",
  examples: [["ibackup media get /DCIM ~/Pictures", "Copy the photos to ~/Pictures/DCIM"]],
  run: (args) => runCopy(args, (afc, options) => getMedia(afc, args.from, expandHome(args.to), options)),
});
