import { parseSize } from "../../core/units.js";
import { loadConfig } from "../../jobs/config/load.js";
import { ONLY, onlyOption, settingsFor } from "../../jobs/config/settings.js";
import { udidVia } from "../../jobs/devices/door.js";
import { pull } from "../../jobs/pull/pull.js";
import { defineCommand } from "../command.js";
import { INDEX_PASSWORD_OPTION, JSON_OPTION } from "../options/common.js";
import { connectOptions, DOOR_OPTIONS, SILENCE_OPTION, TRUST_OPTION } from "../options/device.js";
import { RETENTION_DETAILS, RETENTION_OPTIONS, retentionFrom } from "../options/retention.js";
import { NEW_STORE_OPTION, STORE_OPTION, storeFolder } from "../options/store.js";
import { TRACE_OPTION, withTrace } from "../options/trace.js";
import { storedPassword } from "../terminal/passwords.js";
import { JobView } from "../views/job.js";
import { printNextSteps, pulledPhones } from "../views/next-steps.js";
import { printPullSummary } from "../views/pull-summary.js";

export default defineCommand({
  options: {
    ...DOOR_OPTIONS,
    ...STORE_OPTION,
    full: { type: "boolean", describe: "Receive every file again, not only what changed" },
    only: {
      type: "string",
      choices: ONLY,
      describe:
        "Keep only conversations and contacts, which is not a backup; `all` overrides the config file",
    },
    "resume-first": {
      type: "boolean",
      describe: "Go on from an interrupted first backup that is not encrypted (untried on a phone)",
    },
    ...RETENTION_OPTIONS,
    prune: {
      type: "boolean",
      default: true,
      describe: "Remove old snapshots afterwards; --no-prune keeps all",
    },
    index: { type: "boolean", describe: "Update the message index afterwards; --no-index does not" },
    ...INDEX_PASSWORD_OPTION,
    "free-space": {
      type: "string",
      describe: "Tell the phone that this much is free, such as 2T, if it overestimates",
    },
    ...NEW_STORE_OPTION,
    "next-steps": {
      type: "boolean",
      default: true,
      hidden: true,
      describe: "Off in the demo, which takes them itself",
    },
    ...SILENCE_OPTION,
    ...TRUST_OPTION,
    ...TRACE_OPTION,
    ...JSON_OPTION,
  },
  details: `The first backup is a full one, and later ones bring only what changed. The one before is kept as a snapshot, and an interrupted pull goes on where it stopped. An interrupted full one starts over, unless it is unencrypted and --resume-first is given.\n\n${RETENTION_DETAILS}`,
  examples: [
    ["ibackup pull", "Back up the attached phone"],
    ['ibackup pull --udid "My iPhone" --dir /srv/iphone', "One of several, into a folder of your choice"],
    ["ibackup pull --only messages", "On a disk with less room than the phone"],
  ],
  async run(args) {
    const view = new JobView(args.json);
    const retention = retentionFrom(args);
    const freeBytes =
      args["free-space"] === undefined ? undefined : parseSize(args["free-space"], "--free-space");
    const config = await loadConfig(args.config);
    const dir = await storeFolder(args, config);
    const pulledBefore = pulledPhones(dir);
    const result = await withTrace(
      "pull",
      args.trace,
      connectOptions(args, view.onEvent),
      async (connect) => {
        const settings = settingsFor(config, config.phones.size > 0 ? await udidVia(connect) : "");
        return pull({
          ...connect,
          dir,
          full: args.full,
          only: onlyOption(args.only ?? settings.only),
          resumeFirst: args["resume-first"] ?? settings.resumeFirst,
          retention: args.prune && retention,
          policy: settings.retention,
          index: args.index ?? settings.index,
          indexAttachments: settings.indexAttachments,
          password: await storedPassword(args, settings.passwordFile),
          freeBytes: freeBytes ?? settings.freeBytes,
          newStore: args["new-store"],
        });
      },
    ).finally(view.clear);
    view.finish(result, () => printPullSummary(result));
    if (args["next-steps"] && !args.json && !pulledBefore.includes(result.udid))
      await printNextSteps(result, dir, args);
  },
});
