import { IbackupError } from "../../../core/errors.js";
import { formatCount } from "../../../core/units.js";
import { updateIndex } from "../../../jobs/message-index/update.js";
import { hasIndex } from "../../../messages/index/checksum.js";
import { hasMessages } from "../../../messages/open/apps.js";
import { listSnapshots } from "../../../store/snapshots.js";
import { defineCommand } from "../../command.js";
import { OUTCOME } from "../../exit-codes.js";
import { BACKUP_OPTIONS, BACKUP_POSITIONAL } from "../../options/backup.js";
import { JSON_OPTION, PASSWORD_OPTION } from "../../options/common.js";
import { indexedPhone } from "../../options/messages.js";
import { interruptSignal } from "../../terminal/interrupt.js";
import { print, printJson, warn } from "../../terminal/output.js";
import { withPassword } from "../../terminal/passwords.js";
import { Progress } from "../../terminal/progress.js";

export default defineCommand({
  positionals: BACKUP_POSITIONAL,
  options: {
    "all-snapshots": {
      type: "boolean",
      describe: "Also take in the messages that only older snapshots have",
    },
    ...BACKUP_OPTIONS,
    ...PASSWORD_OPTION,
    ...JSON_OPTION,
  },
  details:
    "The index makes searches fast, and keeps the messages that later disappear from the phone. `ibackup pull` updates it by itself, except for encrypted backups: the index is not encrypted, so it is kept for those only after you have run this command, and only by pulls that have the password. `ibackup messages forget BACKUP --all` removes it again.",
  examples: [
    ["ibackup messages index", "Index the newest backup"],
    ["ibackup messages index 'My iPhone' --all-snapshots", "Take in the messages of old snapshots too"],
  ],
  async run(args) {
    const { layout, snapshot } = await indexedPhone(args);
    const [newest = snapshot, ...older] = listSnapshots(layout);
    const wanted = older.filter(({ id }) => args["all-snapshots"] || id === snapshot.id);
    const read = [newest, ...wanted];
    if (!read.some(({ path }) => hasMessages(path)) && !hasIndex(layout.messageIndex)) {
      throw new IbackupError("NOT_FOUND", "The backup has no messages (it has no Library/SMS/sms.db).", {
        hint: "Try --all-snapshots.",
      });
    }
    const isEncrypted = read.some(({ encrypted }) => encrypted);

    const progress = new Progress("Indexing");
    const result = await withPassword(args, async (password) =>
      updateIndex(layout, {
        password: isEncrypted ? await password() : undefined,
        snapshotIds: wanted.map(({ id }) => id),
        mayStartOver: true,
        onWarning: warn,
        signal: interruptSignal(),
        onProgress: (messages) => progress.update({ detail: formatCount(messages, "message") }),
      }),
    ).finally(() => progress.stop());

    const { messages, history, added, changed, gone, skippedSnapshots } = result;
    const number = (count: number): string => count.toLocaleString("en-US");
    if (args.json) printJson({ path: layout.messageIndex, ...result });
    else {
      print(`${number(added)} added, ${number(changed)} changed, ${number(gone)} newly gone from the phone.`);
      print(
        `The index has ${formatCount(messages, "message")}, ${number(history)} of them no longer on the phone.`,
      );
    }
    if (isEncrypted)
      warn(
        `The index holds the text of messages unencrypted, in ${layout.messageIndex}. \`ibackup messages forget BACKUP --all\` removes it.`,
      );
    for (const { id, reason } of skippedSnapshots) warn(`Snapshot ${id} was left out. ${reason}`);
    return skippedSnapshots.length > 0 ? OUTCOME.partial : undefined;
  },
});
