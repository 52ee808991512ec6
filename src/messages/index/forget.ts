import { unlinkSync } from "node:fs";
import { flushFolder, isPresent, makePrivateFolder } from "../../core/files.js";
import type { Database } from "../../core/sqlite.js";
import type { PhoneLayout } from "../../store/layout.js";
import { listSnapshots } from "../../store/snapshots.js";
import type { Catalogue, Selection } from "../model/source.js";
import { pastWordsOf } from "../model/words.js";
import { makeWayFor } from "./checked-file.js";
import { checksumPath, draftPath, journalPath, notePath } from "./checksum.js";
import { addToForgotten } from "./forgotten.js";
import { consultIndex, writeState } from "./index-file.js";
import { lockIndex } from "./index-lock.js";
import { padded } from "./message-writer.js";
import { findStored, storedCatalogue } from "./queries.js";
import { guidHash, OWNER, STORED_COLUMNS, type StoredMessage, unpack } from "./stored-message.js";
import { pruneChats } from "./sync.js";
import { writeIndex } from "./write-index.js";

/** Without a request, the whole history is meant: every message that is gone, and every lost version. */
export interface ForgetRequest {
  select(catalogue: Catalogue): Selection;
  terms: readonly string[] | undefined;
}

export interface Forgotten {
  /** Messages that only the index had. */
  gone: number;
  /** Messages that are in the indexed backup, so that the next update brings them back if they are still on the phone. */
  present: number;
  /** Messages that stay, but lose what they said before they were unsent. */
  lostVersions: number;
}

/** What `forget` would erase; undefined if there is no index. */
export function countForgettable(path: string, request: ForgetRequest | undefined): Forgotten | undefined {
  const leave = (): void => {};
  return consultIndex(path, (index) => visit(index, request, leave, leave));
}

/** Erases messages so that no trace of them is left in the file. Older snapshots never bring them back. */
export function forget(
  layout: PhoneLayout,
  request: ForgetRequest | undefined,
  onWarning?: (message: string) => void,
): Promise<Forgotten> {
  const write = async (index: Database): Promise<Forgotten> => {
    const forgotten = erase(index, request);
    const hashes = index.prepare<[], string>("SELECT hex(hash) FROM forgotten").pluck().all();
    const older = request ? [] : listSnapshots(layout).filter(({ path }) => path !== layout.published);
    addToForgotten(layout, { messages: hashes, snapshots: older.map(({ id }) => id) });
    return forgotten;
  };
  return writeIndex(layout, write, { vacuum: true, onWarning });
}

/** Also takes back the leave to index encrypted backups. Works on an index that cannot be opened. */
export async function removeIndex(layout: PhoneLayout): Promise<void> {
  const path = layout.messageIndex;
  makePrivateFolder(layout.state);
  const unlock = await lockIndex(layout);
  try {
    addToForgotten(layout, { messages: [], snapshots: listSnapshots(layout).map(({ id }) => id) }, true);
    for (const ours of [path, journalPath(path), draftPath(path), notePath(path), checksumPath(path)]) {
      makeWayFor(ours);
      if (isPresent(ours)) unlinkSync(ours);
    }
    flushFolder(layout.state);
  } finally {
    unlock();
  }
}

function erase(index: Database, request: ForgetRequest | undefined): Forgotten {
  const remember = index.prepare("INSERT OR IGNORE INTO forgotten VALUES (?)");
  const remove = index.prepare("DELETE FROM messages WHERE id = ?");
  const reread = index.prepare("UPDATE blocks SET digest = x'' WHERE block = ?");
  const dropLost = index.prepare("UPDATE messages SET lost = NULL, past_words = ? WHERE id = ?");
  const forgotten = visit(
    index,
    request,
    ({ id, guid, block }) => {
      remember.run(guidHash(guid));
      remove.run(id);
      reread.run(block);
    },
    (row) => dropLost.run(padded(pastWordsOf(unpack(row, OWNER).edits)), row.id),
  );
  if (forgotten.present > 0) {
    // The index is no longer the whole of its backup, and whom that knows is found again with the rest.
    writeState(index, "fingerprint", undefined);
    index.exec("DELETE FROM chats WHERE id NOT IN (SELECT DISTINCT chat FROM messages)");
    writeState(index, "people", undefined);
  }
  pruneChats(index);
  // Deleting from the search table would only add markers, which spell the words out once more.
  index.exec("INSERT INTO search (search) VALUES ('rebuild')");
  return forgotten;
}

function visit(
  index: Database,
  request: ForgetRequest | undefined,
  onMessage: (row: StoredMessage) => void,
  onLostVersions: (row: StoredMessage) => void,
): Forgotten {
  const selection = request?.select(storedCatalogue(index, true));
  const forgotten = { gone: 0, present: 0, lostVersions: 0 };
  for (const rows of findStored(index, {
    ...selection,
    terms: request?.terms,
    scope: request ? "all" : "gone",
  })) {
    for (const row of rows) {
      forgotten[row.block === null ? "gone" : "present"]++;
      onMessage(row);
    }
  }
  const withLostVersions = `SELECT ${STORED_COLUMNS} FROM messages m WHERE lost IS NOT NULL AND +block IS NOT NULL`;
  for (const row of request ? [] : index.prepare<[], StoredMessage>(withLostVersions).all()) {
    forgotten.lostVersions++;
    onLostVersions(row);
  }
  return forgotten;
}
