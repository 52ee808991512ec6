// Phones of which a store has nothing but the message index, as after an import into an empty store.
import { hasCode } from "../../core/errors.js";
import { foldName } from "../../core/text.js";
import { type PhoneLayout, phoneLayout } from "../../store/layout.js";
import {
  beginningWith,
  calledExactly,
  type NamedBackup,
  newestInStore,
  ofOnePhone,
} from "../../store/named-backups.js";
import { type Choice, type ResolvedBackup, type ResolveOptions, resolveBackup } from "../../store/resolve.js";
import { phonesIn } from "../../store/snapshots.js";
import { readChecked } from "../index/checked-file.js";
import { hasIndex, namePath } from "../index/checksum.js";

export interface OnlyIndex {
  onlyIndex: PhoneLayout;
  choice?: Choice;
}

/** The name that an import gave a phone that had no backup. */
export function importedName({ messageIndex }: PhoneLayout): string | undefined {
  const noted = readChecked<{ name: string }>(namePath(messageIndex));
  return typeof noted === "object" ? noted.name : undefined;
}

export function phonesWithOnlyIndex(store: string): NamedBackup[] {
  return phonesIn(store)
    .filter((layout) => hasIndex(layout.messageIndex) && newestInStore([layout], true).length === 0)
    .map((layout) => ({
      udid: layout.udid,
      deviceName: importedName(layout) ?? null,
      date: null,
      path: layout.state,
      source: "store",
    }));
}

/** As `resolveBackup`, where such a phone counts as one of the store's. With `backupsFirst` it hides no other program's backup. */
export function resolveName(
  text: string | undefined,
  options: ResolveOptions & { backupsFirst?: boolean },
): ResolvedBackup | OnlyIndex {
  const { store, snapshot, backupsFirst } = options;
  const phones = snapshot === undefined && !/[\\/]/.test(text ?? "") ? phonesWithOnlyIndex(store) : [];
  if (phones.length === 0) return resolveBackup(text, options);
  const pick = (found: NamedBackup | undefined, by: Choice["by"]): OnlyIndex | undefined =>
    found && {
      onlyIndex: phoneLayout(store, found.udid),
      ...(by !== "name" && { choice: { ...found, by } }),
    };
  const others = newestInStore(phonesIn(store), true);
  const isUnnamed = text === undefined || foldName(text) === "latest";
  if (isUnnamed && others.length === 0)
    return pick(
      ofOnePhone(phones, "BACKUP is missing, and there are several phones"),
      "default",
    ) as OnlyIndex;
  if (isUnnamed) return resolveBackup(text, options);
  const named = pick(calledExactly(phones, text), "name");
  if (named && !backupsFirst && !calledExactly(others, text)) return named;
  try {
    return resolveBackup(text, options);
  } catch (error) {
    const found = hasCode(error, "NOT_FOUND") && (named ?? pick(beginningWith(phones, text), "beginning"));
    if (found) return found;
    throw error;
  }
}
