import type { Unlocker } from "../../backup/keys/unlocker.js";
import { IbackupError, messageOf } from "../../core/errors.js";
import { TimeZone } from "../../core/time/time-zone.js";
import { parsePeriod } from "../../core/time/typed-date.js";
import { formatCount } from "../../core/units.js";
import { type AppChoice, toAppChoice } from "../../messages/model/accounts.js";
import { type Location, locateMessages } from "../../messages/open/locate.js";
import { importedName } from "../../messages/open/only-index.js";
import { openView } from "../../messages/open/open-view.js";
import type { MessageFilter } from "../../messages/query/selection.js";
import type { MessageView } from "../../messages/query/view.js";
import { backupLayout, type PhoneLayout } from "../../store/layout.js";
import { copyIfNewer } from "../../store/messages-copy.js";
import type { Choice } from "../../store/resolve.js";
import type { Snapshot } from "../../store/snapshots.js";
import type { Command } from "../command.js";
import { note, warn } from "../terminal/output.js";
import { passwordsFor } from "../terminal/passwords.js";
import {
  announced,
  BACKUP_OPTIONS,
  BACKUP_POSITIONAL,
  type BackupArguments,
  resolveOptions,
} from "./backup.js";
import { PASSWORDS_OPTION, TIME_ZONE_OPTION } from "./common.js";
import { CONTACTS_OPTION, contactsPath } from "./contacts.js";

export const MESSAGES_POSITIONAL = {
  backup: {
    ...BACKUP_POSITIONAL.backup,
    describe:
      "A phone's name or UDID, `latest`, a backup folder, an sms.db, a chat.db or a ChatStorage.sqlite. Optional if there is one phone",
  },
} as const;

export const APP_OPTION = {
  app: { type: "string", describe: "messages (the default), whatsapp with WhatsApp Business, or all" },
} as const;

export const chosenApp = (args: { app?: string | undefined }): AppChoice | undefined =>
  toAppChoice(args.app, "--app");

/** What to read, and what to call people. */
export const SOURCE_OPTIONS = {
  ...APP_OPTION,
  history: { type: "boolean", describe: "Add what the lasting index has kept and the phone no longer has" },
  merge: {
    type: "string",
    array: true,
    describe: "Add the other messages of this backup or database; can be repeated",
  },
  me: { type: "string", describe: 'Your name on your own messages (else "Me")' },
  ...CONTACTS_OPTION,
  ...TIME_ZONE_OPTION,
  ...BACKUP_OPTIONS,
  ...PASSWORDS_OPTION,
} as const;

export const FILTER_OPTIONS = {
  chat: {
    type: "string",
    array: true,
    describe: "Only this conversation: its name, id or address; can be repeated",
  },
  person: {
    type: "string",
    array: true,
    describe: "Only the conversations with this person, groups included; can be repeated",
  },
  from: { type: "string", array: true, describe: 'Only what this person sent, or "me"; can be repeated' },
  since: { type: "string", describe: "From the start of this date, like 2026-03-01, 2026-03 or 7d" },
  until: { type: "string", describe: "Up to the end of this date" },
  "has-attachment": { type: "boolean", describe: "Only messages with an attachment" },
} as const;

type Arguments<Options extends NonNullable<Command["options"]>> = Partial<
  Parameters<Command<Record<never, never>, Options>["run"]>[0]
>;
type SourceArguments = Arguments<typeof SOURCE_OPTIONS> & BackupArguments;

/** Opens the messages that the arguments name, and closes them after `use`. */
export async function withMessages<T>(
  args: SourceArguments & { forSearch?: boolean },
  use: (source: MessageView) => Promise<T>,
): Promise<T> {
  const app = chosenApp(args);
  const options = await resolveOptions(args);
  const location = announced(locateMessages(args.backup, options));
  const merge = args.merge?.map((name) => announced(locateMessages(name, { store: options.store })));
  for (const each of [location, ...(merge ?? [])]) noteNewerCopy(each);
  const contacts = contactsPath(args, options.store);
  const password = await passwordsFor(args);
  const stale: PhoneLayout[] = [];
  const source = await openView(location, {
    app,
    password,
    me: args.me,
    contacts,
    history: args.history,
    merge,
    forSearch: args.forSearch,
    onEarlierPassword: ({ inStore }) => inStore && stale.push(backupLayout(inStore.layout)),
  });
  try {
    for (const layout of stale) await reseal(layout, password);
    for (const { reason } of source.cautions()) warn(reason);
    return await use(source);
  } finally {
    source.close();
  }
}

/** A backup's folder stops following the phone once that is pulled for its messages alone. */
function noteNewerCopy(location: Location): void {
  const { layout, snapshot } = ("inStore" in location && location.inStore) || {};
  const copy = layout && !layout.only && snapshot?.path === layout.published && copyIfNewer(layout, snapshot);
  if (copy) note(`The messages-only copy in ${copy.path} is newer than this backup.`);
}

/** So that the earlier password is asked for only once. */
async function reseal(layout: PhoneLayout, password: Unlocker): Promise<void> {
  const { withIntake } = await import("../../jobs/message-index/update.js");
  await withIntake(layout, { password, onWarning: warn }, async () => {}).then(
    () => note("The message index now opens with the present backup password."),
    (error: unknown) => warn(`The message index keeps its earlier password: ${messageOf(error)}`),
  );
}

export function messageFilter(
  args: Arguments<typeof FILTER_OPTIONS & typeof TIME_ZONE_OPTION>,
): MessageFilter {
  const zone = new TimeZone(args.timezone);
  const since = args.since === undefined ? undefined : parsePeriod(args.since, "--since", zone).start;
  const until = args.until === undefined ? undefined : parsePeriod(args.until, "--until", zone).end;
  if (since && until && since >= until) {
    throw new IbackupError("INVALID_ARGUMENT", `--since ${args.since} is later than --until ${args.until}.`, {
      hint: "Swap them.",
    });
  }
  return {
    chat: args.chat,
    person: args.person,
    from: args.from,
    since,
    until,
    hasAttachment: args["has-attachment"],
  };
}

/** The phone whose lasting index a command is about. */
export async function indexedPhone(
  args: BackupArguments,
): Promise<{ layout: PhoneLayout; name: string; snapshot?: Snapshot; choice?: Choice }> {
  const location = announced(locateMessages(args.backup, await resolveOptions(args)));
  if ("onlyIndex" in location) {
    const layout = location.onlyIndex;
    return { ...location, layout, name: importedName(layout) ?? layout.udid };
  }
  if ("inStore" in location && location.inStore) {
    const { layout, snapshot } = location.inStore;
    return { ...location, snapshot, layout: backupLayout(layout), name: snapshot.deviceName ?? layout.udid };
  }
  throw new IbackupError(
    "INVALID_ARGUMENT",
    `${args.backup ?? "That backup"} is not in an ibackup store, and only a store keeps an index.`,
    {
      hint: "`ibackup messages search` works without one, and writes nothing beside the backup.",
    },
  );
}

/** Says on standard error what a command had to pass over. */
export function warnOfUnreadable(source: MessageView): void {
  const warnings = source.warnings().filter((warning) => !source.cautions().includes(warning));
  for (const { messageGuid, reason } of warnings) if (messageGuid === null) warn(reason);
  const damaged = new Set(warnings.flatMap(({ messageGuid }) => messageGuid ?? [])).size;
  if (damaged > 0)
    warn(
      `${formatCount(damaged, "message")} could be read only in part. \`ibackup messages stats\` lists them.`,
    );
}
