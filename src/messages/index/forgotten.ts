import { join } from "node:path";
import { IbackupError } from "../../core/errors.js";
import type { PhoneLayout } from "../../store/layout.js";
import type { AppChoice } from "../model/accounts.js";
import { readChecked, writeChecked } from "./checked-file.js";
import { inFull } from "./checksum.js";

/** What the owner had erased. It lies beside the index, so that it outlasts one that is removed or lost. */
export interface ForgottenList {
  /** Hashes of guids. */
  messages: string[];
  /** The snapshots that pruning does not take in, as `marksOf` spells them. */
  snapshots: string[];
}

const NOTHING: ForgottenList = { messages: [], snapshots: [] };

/** What stands in the list for a snapshot of which these apps are forgotten. */
export const marksOf = (id: string, app: AppChoice): string[] => [
  ...(app === "whatsapp" ? [] : [id]),
  ...(app === "messages" ? [] : [`whatsapp:${id}`]),
];

/** What pruning must still take in from a snapshot, if anything. */
export const unforgotten = ({ snapshots }: ForgottenList, id: string): AppChoice | undefined =>
  (["all", "messages", "whatsapp"] as const).find(
    (app) => !marksOf(id, app).some((mark) => snapshots.includes(mark)),
  );

const listPath = ({ state }: PhoneLayout): string => join(state, "messages.forgotten");

export function readForgotten(layout: PhoneLayout): ForgottenList {
  const list = readChecked<ForgottenList>(listPath(layout));
  if (list !== "garbled") return list ?? NOTHING;
  throw damagedList(layout);
}

export const describeDamagedList = (layout: PhoneLayout): string | undefined =>
  readChecked(listPath(layout)) === "garbled" ? inFull(damagedList(layout)) : undefined;

const damagedList = (layout: PhoneLayout): IbackupError =>
  new IbackupError("MALFORMED_DATA", `The list of forgotten messages ${listPath(layout)} is damaged.`, {
    hint: "Put back a copy of it, or delete it and run `ibackup messages forget` again.",
  });

/** With `coversAll`, `more` names every snapshot, so that a damaged list can be done without. */
export function addToForgotten(layout: PhoneLayout, more: ForgottenList, coversAll = false): void {
  const old = coversAll && readChecked(listPath(layout)) === "garbled" ? NOTHING : readForgotten(layout);
  writeChecked(listPath(layout), {
    messages: [...new Set([...old.messages, ...more.messages])],
    snapshots: [...new Set([...old.snapshots, ...more.snapshots])],
  });
}
