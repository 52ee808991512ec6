import { existsSync } from "node:fs";
import { join } from "node:path";
import { ifReadable, namesIn } from "../../core/files.js";
import type { PullResult } from "../../jobs/pull/pull.js";
import { PRIVATE_NAME, phoneLayout } from "../../store/layout.js";
import { phonesIn } from "../../store/snapshots.js";
import { type StoreArguments, storeFolder } from "../options/store.js";
import { note, noteCommand } from "../terminal/output.js";
import { shellWord } from "../terminal/shell.js";

/** The UDIDs of the phones that have been pulled into a store. */
export function pulledPhones(store: string): string[] {
  const begun = ifReadable(() => namesIn(join(store, PRIVATE_NAME))) ?? [];
  return begun.filter((udid) =>
    [phoneLayout(store, udid), phoneLayout(store, udid, "messages")].some(({ newest }) => existsSync(newest)),
  );
}

/** What to do after a phone's first pull, as commands that work when they are pasted in this order. */
export async function printNextSteps(result: PullResult, store: string, args: StoreArguments): Promise<void> {
  const isOnlyPhone = ifReadable(() => phonesIn(store).length) === 1;
  const phone = isOnlyPhone ? "" : ` ${result.udid}`;
  const config = args.config === undefined ? "" : ` --config ${shellWord(args.config)}`;
  const isDefault = store === (await storeFolder({ config: args.config }).catch(() => undefined));
  const where = isDefault ? config : ` --dir ${shellWord(store)}`;
  if (result.only) note("\nNext, search the messages, or save them:");
  else {
    note("\nNext, check the backup, search its messages, or save them and the photos:");
    noteCommand(`ibackup verify${phone}${where}`);
  }
  noteCommand(`ibackup messages search${phone} birthday${where}`);
  noteCommand(`ibackup messages export${phone} --out messages${where}`);
  if (!result.only)
    noteCommand(`ibackup files extract${phone} --preset photos --by-date --out photos${where}`);
  if (isDefault) return;
  if (process.env.IBACKUP_DIR) return note("To leave out --dir from now on, set IBACKUP_DIR to this folder.");
  note("To leave out --dir from now on, make this folder the default:");
  noteCommand(`ibackup config set dir ${shellWord(store)}${config}`);
}
