import { IbackupError } from "../../../core/errors.js";
import { formatCount, formatNumber } from "../../../core/units.js";
import { loadConfig } from "../../../jobs/config/load.js";
import { settingsFor } from "../../../jobs/config/settings.js";
import { updateIndex } from "../../../jobs/message-index/update.js";
import { hasIndex } from "../../../messages/index/checksum.js";
import { hasMessages } from "../../../messages/open/apps.js";
import { newestMessages } from "../../../messages/open/newest.js";
import { listSnapshots } from "../../../store/snapshots.js";
import { defineCommand } from "../../command.js";
import { OUTCOME } from "../../exit-codes.js";
import { BACKUP_OPTIONS, BACKUP_POSITIONAL } from "../../options/backup.js";
import { JSON_OPTION, PASSWORDS_OPTION } from "../../options/common.js";
import { APP_OPTION, chosenApp, indexedPhone } from "../../options/messages.js";
import { interruptSignal } from "../../terminal/interrupt.js";
import { print, printJson, warn } from "../../terminal/output.js";
import { passwordsFor } from "../../terminal/passwords.js";
import { Progress } from "../../terminal/progress.js";

export default defineCommand({
  positionals: BACKUP_POSITIONAL,
  options: {
    "all-snapshots": {
      type: "boolean",
      describe: "Also take in the messages that only older snapshots have",
    },
    seal: { type: "boolean", describe: "Encrypt a plain index with the backup password" },
    app: {
      ...APP_OPTION.app,
      describe: "Count messages (the default), whatsapp or all. The index always keeps both",
    },
    ...BACKUP_OPTIONS,
    ...PASSWORDS_OPTION,
    ...JSON_OPTION,
  },
  details:
    "The index makes searches fast, and keeps the messages and attachments that later disappear from the phone. `ibackup pull` updates it by itself; for an encrypted backup only if it has the password, with which the index is then sealed. If that password was changed elsewhere, this command asks once for the old one.",
  examples: [
    ["ibackup messages index", "Index the newest backup"],
    ["ibackup messages index 'My iPhone' --all-snapshots", "Take in the messages of old snapshots too"],
  ],
  async run(args) {
    const app = chosenApp(args) ?? "messages";
    const { layout, snapshot } = await indexedPhone(args);
    const newest = newestMessages(layout);
    const wanted = listSnapshots(layout).filter(
      ({ id, path }) => path !== newest?.path && (args["all-snapshots"] || id === snapshot?.id),
    );
    if (
      ![newest ?? [], wanted].flat().some(({ path }) => hasMessages(path)) &&
      !hasIndex(layout.messageIndex)
    ) {
      throw new IbackupError("NOT_FOUND", "The backup has no messages (it has no Library/SMS/sms.db).", {
        hint: "Try --all-snapshots.",
      });
    }
    const { passwordFile, indexAttachments } = settingsFor(await loadConfig(args.config), layout.udid);
    const progress = new Progress("Indexing");
    const { whatsapp, ...result } = await updateIndex(layout, {
      app,
      password: await passwordsFor(args, passwordFile),
      snapshotIds: wanted.map(({ id }) => id),
      seal: args.seal,
      indexAttachments,
      mayStartOver: true,
      onWarning: warn,
      signal: interruptSignal(),
      onProgress: (messages) => progress.update({ detail: formatCount(messages, "message") }),
    }).finally(() => progress.stop());

    const { messages, history, added, changed, gone, skippedSnapshots } = result;
    if (args.json) printJson({ path: layout.messageIndex, ...result });
    else {
      print(
        `${formatNumber(added)} added, ${formatNumber(changed)} changed, ${formatNumber(gone)} newly gone from the phone.`,
      );
      print(
        `The ${result.sealed ? "sealed " : ""}index has ${formatCount(messages, "message")}, ${formatNumber(history)} of them no longer on the phone.`,
      );
      if (app === "messages" && whatsapp.messages > 0)
        print(`It also has ${formatCount(whatsapp.messages, "WhatsApp message")}.`);
    }
    if (
      !result.sealed &&
      [newest?.inStore.snapshot ?? [], wanted].flat().some(({ encrypted }) => encrypted)
    ) {
      const cure = newest?.inStore.snapshot.encrypted
        ? "--seal encrypts it"
        : "`ibackup messages forget BACKUP --all` removes it";
      warn(`The index holds the text of messages unencrypted, in ${layout.messageIndex}. ${cure}.`);
    }
    for (const { id, reason } of skippedSnapshots) warn(`Snapshot ${id} was left out. ${reason}`);
    return skippedSnapshots.length + result.skippedAttachments > 0 || whatsapp.isBehind
      ? OUTCOME.partial
      : undefined;
  },
});
