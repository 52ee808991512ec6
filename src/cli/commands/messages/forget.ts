import { hasCode, IbackupError } from "../../../core/errors.js";
import { formatCount } from "../../../core/units.js";
import { hasIndex } from "../../../messages/index/checksum.js";
import { countForgettable, type Forgotten, forget, removeIndex } from "../../../messages/index/forget.js";
import type { Catalogue } from "../../../messages/model/source.js";
import { searchTerms } from "../../../messages/model/words.js";
import { select } from "../../../messages/query/selection.js";
import { defineCommand } from "../../command.js";
import { BACKUP_OPTIONS, BACKUP_POSITIONAL, isGuess } from "../../options/backup.js";
import { JSON_OPTION, PASSWORDS_OPTION, TIME_ZONE_OPTION } from "../../options/common.js";
import {
  APP_OPTION,
  chosenApp,
  FILTER_OPTIONS,
  indexedPhone,
  messageFilter,
} from "../../options/messages.js";
import { STORE_OPTION } from "../../options/store.js";
import { note, oneLine, print, printJson, warn } from "../../terminal/output.js";
import { passwordsFor } from "../../terminal/passwords.js";
import { canPrompt, confirm } from "../../terminal/prompts.js";

const NOTHING: Forgotten = { gone: 0, present: 0, lostVersions: 0 };

export default defineCommand({
  positionals: {
    ...BACKUP_POSITIONAL,
    query: {
      type: "string",
      array: true,
      describe:
        "Only the messages that `search --history` finds for these words. They need BACKUP before them",
    },
  },
  options: {
    all: { type: "boolean", describe: "Remove the whole index" },
    phrase: { type: "boolean", describe: "The words must stand together and in order" },
    ...APP_OPTION,
    ...FILTER_OPTIONS,
    "dry-run": { type: "boolean", alias: "n", describe: "Only count what would be erased" },
    yes: { type: "boolean", alias: "y", describe: "Do not ask" },
    ...TIME_ZONE_OPTION,
    ...STORE_OPTION,
    snapshot: { ...BACKUP_OPTIONS.snapshot, hidden: true },
    ...PASSWORDS_OPTION,
    ...JSON_OPTION,
  },
  details:
    "Without words or filters, it erases all that has left the phone, and spares what was imported. Attachments go with their messages. It cannot be undone. Backups are not changed, so a snapshot that has a message keeps it until it is pruned, and a message that is still on the phone returns to the index with the next pull.",
  examples: [
    ["ibackup messages forget 'My iPhone'", "Erase all that was deleted from the phone"],
    [
      "ibackup messages forget 'My iPhone' --chat Coach --until 2024",
      "Erase the old part of one conversation",
    ],
    ["ibackup messages forget 'My iPhone' --all --yes", "Remove the index"],
  ],
  async run(args) {
    const app = chosenApp(args);
    const filter = messageFilter(args);
    const terms = args.query && searchTerms(args.query.join(" "), args.phrase ?? false);
    const request =
      terms || Object.values(filter).some((condition) => condition !== undefined)
        ? { select: (catalogue: Catalogue) => select(filter, catalogue, "me"), terms }
        : undefined;
    if (args.all && (request || (app && app !== "all"))) {
      throw new IbackupError(
        "INVALID_ARGUMENT",
        "--all removes the whole index, so it takes no words or filters, and no single app.",
        { hint: "Leave out one or the other." },
      );
    }
    if (args.snapshot !== undefined) {
      throw new IbackupError(
        "INVALID_ARGUMENT",
        "A phone has one index for all its snapshots, so --snapshot limits nothing.",
        {
          hint: "Use --since and --until, or `ibackup prune` to remove snapshots.",
        },
      );
    }
    const phone = await indexedPhone(args);
    const { layout, name } = phone;
    const index = `the index of ${oneLine(name)}`;
    // `forget mum --yes` may be meant as a word, and would erase all the history of "Mum's iPhone".
    if (args.yes && !args["dry-run"] && args.backup !== undefined && isGuess(phone)) {
      throw new IbackupError(
        "CONFIRMATION_REQUIRED",
        `"${args.backup}" is not a phone's whole name or UDID.`,
        {
          hint: "Nothing was erased. With --yes, name the phone in full. Words to forget come after it.",
        },
      );
    }
    const path = layout.messageIndex;
    const dryRun = args["dry-run"] ?? false;
    const report = (result: object, text: string): void =>
      args.json ? printJson({ ...result, dryRun }) : print(text);

    if (args.all) {
      const removed = hasIndex(path);
      if (removed && !dryRun)
        await approve(args.yes, `Remove ${index}, with the messages and attachments that only it has?`);
      // Also without an index, or pruning would make one of the snapshots that there are now.
      if (!dryRun) await removeIndex(layout);
      return report(
        { removed },
        removed ? `${dryRun ? "Would remove" : "Removed"} ${path}.` : "There is no index.",
      );
    }
    const unlocker = await passwordsFor(args);
    if (app === undefined) {
      // Whoever erases a conversation must not be left to believe that WhatsApp's went with it.
      const spared = await countForgettable(path, request, unlocker, "whatsapp").catch((error: unknown) => {
        if (!hasCode(error, "NOT_FOUND", "INVALID_ARGUMENT")) throw error;
      });
      if (spared && summarise(spared))
        note(`This spares WhatsApp's ${summarise(spared)}. --app all takes those too.`);
    }
    let forgotten = (await countForgettable(path, request, unlocker, app)) ?? NOTHING;
    if (summarise(forgotten) === "") return report(forgotten, "There is nothing to forget.");
    if (dryRun) return report(forgotten, `Would erase ${summarise(forgotten)}.`);
    await approve(args.yes, `Erase ${summarise(forgotten)} from ${index}?`);
    forgotten = await forget(layout, request, { app, unlocker, onWarning: warn });
    report(forgotten, `Erased ${summarise(forgotten)}.`);
    if (forgotten.present > 0 || forgotten.quotes)
      note("What is still on the phone returns to the index with the next pull. Delete it there first.");
  },
});

function summarise({ gone, present, lostVersions, quotes }: Forgotten): string {
  return [
    gone > 0 && `${formatCount(gone, "message")} no longer on the phone`,
    present > 0 && `${formatCount(present, "message")} still in the backup`,
    lostVersions > 0 && `the text and files of ${formatCount(lostVersions, "unsent message")}`,
    quotes && `${formatCount(quotes, "quotation")} in replies`,
  ]
    .filter(Boolean)
    .join(" and ");
}

async function approve(yes: boolean | undefined, question: string): Promise<void> {
  if (yes) return;
  if (!canPrompt()) {
    throw new IbackupError(
      "CONFIRMATION_REQUIRED",
      "Forgetting cannot be undone, and there is no terminal to ask on.",
      { hint: "Check with --dry-run, then add --yes." },
    );
  }
  if (!(await confirm(question))) throw new IbackupError("CANCELLED", "Nothing was erased.");
}
