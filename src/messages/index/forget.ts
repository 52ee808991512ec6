import { join } from "node:path";
import type { Unlocker } from "../../backup/keys/unlocker.js";
import { flushFolder, makePrivateFolder, namesIn, removeTree } from "../../core/files.js";
import { fold } from "../../core/fold.js";
import type { Database } from "../../core/sqlite.js";
import type { PhoneLayout } from "../../store/layout.js";
import { listSnapshots } from "../../store/snapshots.js";
import { type AppChoice, PREFIXES, prefixOf } from "../model/accounts.js";
import { attachmentsIn, LIVE_SUFFIX, previewsIn } from "../model/files.js";
import type { Chat } from "../model/index.js";
import type { ReactionEvent } from "../model/reactions.js";
import type { Catalogue, Selection } from "../model/source.js";
import { pastWordsOf } from "../model/words.js";
import { HistoryCatalogue } from "./catalogue.js";
import { makeWayFor } from "./checked-file.js";
import { checksumPath, draftPath, journalPath, namePath, notePath } from "./checksum.js";
import { addToForgotten, marksOf } from "./forgotten.js";
import { explainIndexError, openIndex } from "./index-file.js";
import { lockIndex } from "./index-lock.js";
import { type KeptFile, keptFolder } from "./kept-files.js";
import { padded } from "./message-writer.js";
import { findStored } from "./queries.js";
import { guidHash, OWNER, STORED_COLUMNS, type StoredMessage, unpack } from "./stored-message.js";
import { pruneChats } from "./sync.js";
import { isOfApp, writeState } from "./tables.js";
import { type WriteOptions, writeIndex } from "./write-index.js";

/** Without a request, all that has left the phone is meant, and every lost version; not what was imported. */
export interface ForgetRequest {
  select(catalogue: Catalogue): Selection;
  terms: readonly string[] | undefined;
}

export interface Forgotten {
  /** Messages that only the index had. */
  gone: number;
  /** Messages that are in the indexed backup, so that the next update brings them back if they are still on the phone. */
  present: number;
  /** Messages that stay, but lose what they said or showed before it was taken back. */
  lostVersions: number;
  /** Replies that stay, but lose the text that they quote. Absent if there are none. */
  quotes?: number;
}

/** What `forget` would erase; undefined if there is no index. */
export async function countForgettable(
  path: string,
  request: ForgetRequest | undefined,
  unlocker: Unlocker,
  app: AppChoice = "messages",
): Promise<Forgotten | undefined> {
  const leave = (): void => {};
  const index = await openIndex(path, unlocker.asking("the message index"));
  try {
    return index && visit(index.database, app, request, leave, leave, leave);
  } catch (error) {
    throw explainIndexError(error, path);
  } finally {
    index?.close();
  }
}

/** Erases messages so that no trace of them is left in the file. Older snapshots never bring them back. */
export function forget(
  layout: PhoneLayout,
  request: ForgetRequest | undefined,
  {
    app = "messages",
    ...options
  }: Pick<WriteOptions, "unlocker" | "onWarning"> & { app?: AppChoice | undefined } = {},
): Promise<Forgotten> {
  const write = async (index: Database): Promise<Forgotten> => {
    const forgotten = erase(index, app, request);
    const hashes = index.prepare<[], string>("SELECT hex(hash) FROM forgotten").pluck().all();
    const older = request ? [] : listSnapshots(layout).filter(({ path }) => path !== layout.published);
    addToForgotten(layout, { messages: hashes, snapshots: older.flatMap(({ id }) => marksOf(id, app)) });
    return forgotten;
  };
  return writeIndex(layout, write, { ...options, vacuum: true });
}

/** With its attachments. Needs no password, and works on an index that cannot be opened. */
export async function removeIndex(layout: PhoneLayout): Promise<void> {
  const path = layout.messageIndex;
  makePrivateFolder(layout.state);
  const unlock = await lockIndex(layout);
  try {
    addToForgotten(
      layout,
      { messages: [], snapshots: listSnapshots(layout).flatMap(({ id }) => marksOf(id, "all")) },
      true,
    );
    // The files go first, so that being killed leaves an index to remove again.
    for (const ours of namesIn(layout.state).map((name) => join(layout.state, name)))
      if (ours.startsWith(keptFolder(path))) removeTree(ours);
    for (const ours of [
      path,
      journalPath(path),
      draftPath(path),
      notePath(path),
      checksumPath(path),
      namePath(path),
    ]) {
      makeWayFor(ours);
      removeTree(ours);
    }
    flushFolder(layout.state);
  } finally {
    unlock();
  }
}

function erase(index: Database, app: AppChoice, request: ForgetRequest | undefined): Forgotten {
  const remember = index.prepare("INSERT OR IGNORE INTO forgotten VALUES (?)");
  const remove = index.prepare("DELETE FROM messages WHERE id = ?");
  const reread = index.prepare("UPDATE blocks SET digest = x'' WHERE block = ?");
  const dropLost = index.prepare("UPDATE messages SET lost = NULL, past_words = ? WHERE id = ?");
  const removeFiles = index.prepare("DELETE FROM files WHERE message = ?");
  const removeFile = index.prepare("DELETE FROM files WHERE message = ? AND guid IN (?, ?)");
  const removeReactions = index.prepare("DELETE FROM reactions WHERE target = ?");
  const dropQuote = index.prepare(
    "UPDATE messages SET json = json_set(json, '$.quote.text', NULL) WHERE id = ?",
  );
  const forgotten = visit(
    index,
    app,
    request,
    ({ id, guid, block }) => {
      remember.run(guidHash(guid));
      remove.run(id);
      reread.run(block);
      removeFiles.run(guid);
      removeReactions.run(guid);
    },
    (row, files) => {
      dropLost.run(padded(pastWordsOf(unpack(row, OWNER).edits)), row.id);
      for (const guid of files) removeFile.run(row.guid, guid, guid + LIVE_SUFFIX);
    },
    ({ id, block }) => {
      dropQuote.run(id);
      reread.run(block);
    },
  );
  if (forgotten.present > 0 || forgotten.quotes) {
    // The index is no longer the whole of its backup, and whom that knows is found again with the rest.
    writeState(index, "fingerprint", undefined);
    index.exec("DELETE FROM chats WHERE id NOT IN (SELECT DISTINCT chat FROM messages)");
    for (const prefix of PREFIXES) {
      writeState(index, `${prefix}people`, undefined);
      writeState(index, `${prefix}stamp`, undefined);
    }
    writeState(index, "contacts", undefined);
  }
  for (const each of ["messages", "whatsapp"] as const) pruneImported(index, each);
  pruneChats(index);
  // Deleting from the search table would only add markers, which spell the words out once more.
  index.exec("INSERT INTO search (search) VALUES ('rebuild')");
  return forgotten;
}

/** Drops the imported chats that have no message left, and the people and cards that only those needed. */
function pruneImported(index: Database, app: AppChoice): void {
  const catalogue = new HistoryCatalogue(index, app);
  if (!catalogue.hasImports) return;
  const keys = index.prepare<[], string>("SELECT DISTINCT chat FROM messages").pluck().all();
  const inUse = new Set(keys.map((key) => catalogue.idOf(key)));
  const peopleIn = (chats: Chat[]) =>
    chats.flatMap((chat) => [...chat.participants, ...chat.formerParticipants]);
  const emptied = catalogue.chats().filter(({ id }) => !inUse.has(id));
  const staying = new Set(peopleIn(catalogue.chats().filter(({ id }) => inUse.has(id))));
  const leaving = peopleIn(emptied).filter((person) => !staying.has(person));
  index
    .prepare(`DELETE FROM imported WHERE ${isOfApp(app, "imported.key")}
      AND CASE kind WHEN 'chat' THEN imported.key IN (SELECT value FROM json_each(@chats))
      ELSE EXISTS (SELECT 1 FROM json_tree(imported.json) WHERE atom IN (SELECT value FROM json_each(@words))) END`)
    .run({
      chats: JSON.stringify(catalogue.keysOf(emptied.map(({ id }) => id))),
      words: JSON.stringify(leaving.flatMap(({ name, addresses }) => [name, ...addresses])),
    });
}

function visit(
  index: Database,
  app: AppChoice,
  request: ForgetRequest | undefined,
  onMessage: (row: StoredMessage) => void,
  onLostVersions: (row: StoredMessage, files: string[]) => void,
  onQuote: (row: StoredMessage) => void,
): Forgotten {
  const catalogue = new HistoryCatalogue(index, app);
  const selection = request?.select(catalogue);
  const query = { ...selection, app, chatIds: selection?.chatIds && catalogue.keysOf(selection.chatIds) };
  const terms = request?.terms;
  const forgotten: Forgotten = { gone: 0, present: 0, lostVersions: 0 };
  // The guids of what is erased, and its texts by chat: a reply no longer names an original that left the phone.
  const erased = new Set<string>();
  const inChat = ({ chat }: StoredMessage, text: string): string => `${catalogue.idOf(chat)} ${text}`;
  for (const rows of findStored(index, { ...query, terms, scope: request ? "all" : "gone" })) {
    for (const row of rows) {
      forgotten[(row.block ?? -1) < 0 ? "gone" : "present"]++;
      if (request && prefixOf(row.guid)) erased.add(row.guid).add(inChat(row, unpack(row, OWNER).text ?? ""));
      onMessage(row);
    }
  }
  // Without a request, the replies that stay are on the phone or imported, and so are their quotes.
  const replies = (where: typeof query | { app: AppChoice }): StoredMessage[] =>
    request && app !== "messages"
      ? [...findStored(index, { ...where, scope: "all", isQuoting: true })].flat()
      : [];
  const selected = new Set(replies(query).map(({ id }) => id));
  for (const row of replies({ app })) {
    const { guid, replyTo, quote } = unpack(row, OWNER);
    const text = quote?.text ?? "";
    const hasWords =
      selected.has(row.id) && terms?.every((term) => fold(text).replace(/ +/g, " ").includes(term));
    if (!text || erased.has(guid) || !(hasWords || erased.has(replyTo ?? inChat(row, text)))) continue;
    forgotten.quotes = (forgotten.quotes ?? 0) + 1;
    onQuote(row);
  }
  for (const [row, files] of request ? [] : takenBack(index, app)) {
    forgotten.lostVersions++;
    onLostVersions(row, files);
  }
  return forgotten;
}

/** The messages on the phone of which the index has more than they show, with the guids of such files. */
function* takenBack(index: Database, app: AppChoice): Generator<[StoredMessage, files: string[]]> {
  const guids = index.prepare<[], string>(
    "SELECT guid FROM messages WHERE lost IS NOT NULL UNION SELECT message FROM files",
  );
  const find = index.prepare<[string], StoredMessage & { lost: string | null }>(
    `SELECT ${STORED_COLUMNS}, lost FROM messages m WHERE guid = ? AND block >= 0 AND ${isOfApp(app, "guid")}`,
  );
  const filesOf = index.prepare<[string], KeptFile>("SELECT * FROM files WHERE message = ?");
  const reactionsTo = index.prepare<[string], string>("SELECT json FROM reactions WHERE target = ?").pluck();
  for (const messageGuid of guids.pluck().all()) {
    const row = find.get(messageGuid);
    if (!row) continue;
    const message = unpack(row, OWNER);
    const stickers = reactionsTo
      .all(row.guid)
      .flatMap((json) => (JSON.parse(json) as ReactionEvent).sticker ?? []);
    const shown = [...attachmentsIn(message), ...previewsIn(message), ...stickers];
    // Another device's copy has its own guid, but so has a namesake that was unsent.
    const namesCount = !message.parts.some(({ type }) => type === "unsent");
    const files = filesOf
      .all(row.guid)
      .filter(({ guid }) => !guid.endsWith(LIVE_SUFFIX))
      .filter(
        ({ guid, name }) => !shown.some((each) => each.guid === guid || (namesCount && each.name === name)),
      );
    if (row.lost !== null || files.length > 0) yield [row, files.map(({ guid }) => guid)];
  }
}
