import { formatBytes, formatCount } from "../../core/units.js";
import { withSessionVia } from "../../jobs/devices/door.js";
import type { CopyOptions, CopyResult } from "../../jobs/media.js";
import { Afc } from "../../services/afc.js";
import { OUTCOME } from "../exit-codes.js";
import { JSON_OPTION } from "../options/common.js";
import { connectOptions, type DeviceArguments, DOOR_OPTIONS } from "../options/device.js";
import { oneLine, print, printResult, warn } from "../terminal/output.js";
import { Progress } from "../terminal/progress.js";
import { showStates } from "../views/job.js";

export const COPY_OPTIONS = {
  force: { type: "boolean", alias: "f", describe: "Replace files that exist" },
  recursive: {
    type: "boolean",
    alias: "r",
    describe: "Accepted for habit's sake: folders are always copied whole",
    hidden: true,
  },
  ...DOOR_OPTIONS,
  ...JSON_OPTION,
} as const;

export async function runCopy(
  args: DeviceArguments & { force?: boolean | undefined; json?: boolean | undefined },
  copy: (afc: Afc, options: CopyOptions) => Promise<CopyResult>,
): Promise<number> {
  const progress = new Progress("Copying");
  let bytes = 0;
  const onBytes = (count: number): void => {
    bytes += count;
    progress.update({ bytes });
  };
  const result = await withSessionVia(connectOptions(args, showStates()), async (session) =>
    copy(await Afc.start(session), { overwrite: args.force === true, onBytes }),
  ).finally(() => progress.stop());
  for (const { reason } of result.skipped) warn(`Skipped: ${oneLine(reason)}`);
  printResult(args.json, result, () =>
    print(`Copied ${formatCount(result.files, "file")} (${formatBytes(result.bytes)}).`),
  );
  return result.skipped.length > 0 ? OUTCOME.partial : 0;
}
