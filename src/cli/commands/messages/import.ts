import { formatCount, formatNumber } from "../../../core/units.js";
import { loadConfig } from "../../../jobs/config/load.js";
import { settingsFor } from "../../../jobs/config/settings.js";
import { type ImportedSource, importMessages } from "../../../jobs/message-index/import.js";
import { locateMessages } from "../../../messages/open/locate.js";
import { defineCommand } from "../../command.js";
import { OUTCOME } from "../../exit-codes.js";
import { announced } from "../../options/backup.js";
import { JSON_OPTION, PASSWORDS_OPTION } from "../../options/common.js";
import { contactsPath } from "../../options/contacts.js";
import { APP_OPTION, chosenApp, SOURCE_OPTIONS } from "../../options/messages.js";
import { NEW_STORE_OPTION, STORE_OPTION, storeFolder } from "../../options/store.js";
import { interruptSignal } from "../../terminal/interrupt.js";
import { oneLine, print, printJson, warn } from "../../terminal/output.js";
import { passwordsFor } from "../../terminal/passwords.js";
import { Progress } from "../../terminal/progress.js";
import { describeWarning } from "../../views/messages.js";

const SHORT_LIST = 5;

export default defineCommand({
  positionals: {
    source: {
      type: "string",
      array: true,
      demandOption: true,
      describe: "Backups, by folder or name, a phone's sms.db or ChatStorage.sqlite, or a Mac's chat.db",
    },
  },
  options: {
    into: {
      type: "string",
      describe: "The phone whose history takes them. Optional if the store has at most one",
    },
    attachments: {
      type: "boolean",
      default: true,
      describe: "Copy the attachments; --no-attachments skips them",
    },
    ...APP_OPTION,
    contacts: SOURCE_OPTIONS.contacts,
    ...NEW_STORE_OPTION,
    ...STORE_OPTION,
    ...PASSWORDS_OPTION,
    ...JSON_OPTION,
  },
  details:
    "Copies the messages, attachments and names into a phone's index, so that --history shows them after the sources are gone. Each message is taken once, however often and in whatever order you import. The sources are not changed. The exit code is 3 if something that is there could not be read: then keep that source.",
  examples: [
    [
      'ibackup messages import "Old iPhone" ~/Library/Messages',
      "Add a backup that Finder made, and a Mac's messages",
    ],
    ['ibackup messages import ~/old-backups/2016 --into "My iPhone"', "With several phones in the store"],
  ],
  async run(args) {
    const app = chosenApp(args);
    const config = await loadConfig(args.config);
    const store = await storeFolder(args, config);
    const locations = args.source.map((name) =>
      announced(locateMessages(name, { store, backupsFirst: true })),
    );
    const progress = new Progress("Importing");
    const result = await importMessages(locations, {
      store,
      app,
      into: args.into,
      unlocker: await passwordsFor(args, config.allPhones.passwordFile),
      contacts: contactsPath(args, store),
      attachments: args.attachments,
      keepsAttachments: (udid) => settingsFor(config, udid).indexAttachments,
      newStore: args["new-store"],
      onWarning: warn,
      signal: interruptSignal(),
      onProgress: (messages) => progress.update({ detail: formatCount(messages, "message") }),
    }).finally(() => progress.stop());

    const { sources, deviceName, udid, messages, sealed } = result;
    if (args.json) printJson(result);
    else {
      for (const source of sources) printSource(source);
      print(
        oneLine(
          `The ${sealed ? "sealed " : ""}history of ${deviceName ?? udid} has ${formatCount(messages, "message")}.`,
        ),
      );
      const more = result.app === "messages" ? "" : ` --app ${result.app}`;
      print(`Read it with --history, as in \`ibackup messages chats --history${more}\`.`);
    }
    return sources.some(({ warnings }) => warnings.length > 0) ? OUTCOME.partial : undefined;
  },
});

function printSource({
  source,
  added,
  known,
  forgotten,
  attachments,
  missingAttachments,
  warnings,
}: ImportedSource): void {
  const notes = [
    `${formatCount(added, "message")} and ${formatCount(attachments, "attachment")} added`,
    known > 0 && `${formatNumber(known)} there already`,
    forgotten > 0 && `${formatNumber(forgotten)} left out, having been forgotten`,
    missingAttachments > 0 &&
      `${formatCount(missingAttachments, "attachment is", "attachments are")} not in it`,
  ];
  print(oneLine(`${source}: ${notes.filter(Boolean).join("; ")}.`));
  for (const warning of warnings.slice(0, SHORT_LIST)) warn(describeWarning(warning));
  if (warnings.length > SHORT_LIST)
    warn(`And ${formatNumber(warnings.length - SHORT_LIST)} more; --json lists them.`);
}
