import { rmSync } from "node:fs";
import type { Database } from "../../core/sqlite.js";
import { pastWordsOf } from "../search/words.js";
import { select } from "../selection.js";
import type { MessageFilter } from "../source.js";
import { explainIndexError, LONG_WAIT_MS, openIndex, writeIndex, writeState } from "./index-file.js";
import { padded } from "./message-writer.js";
import { findStored, storedCatalogue } from "./queries.js";
import { guidHash, OWNER, STORED_COLUMNS, type StoredMessage, unpack } from "./stored-message.js";
import { pruneChats } from "./sync.js";

/** Without a request, the whole history is meant: every message that is gone, and every lost version. */
export interface ForgetRequest {
  filter: MessageFilter;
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
  let index: Database | undefined;
  try {
    index = openIndex(path, LONG_WAIT_MS);
    return (
      index &&
      visit(
        index,
        request,
        () => {},
        () => {},
      )
    );
  } catch (error) {
    throw explainIndexError(error, path);
  } finally {
    index?.close();
  }
}

/** Erases messages so that no trace of them is left in the file. Older snapshots never bring them back. */
export async function forget(path: string, request: ForgetRequest | undefined): Promise<Forgotten> {
  try {
    const forgotten = await writeIndex(path, async (index) => erase(index, request));
    // Pages that stay in use can have old bytes in their unused space.
    const index = openIndex(path, LONG_WAIT_MS);
    try {
      index?.exec("VACUUM");
    } finally {
      index?.close();
    }
    return forgotten;
  } catch (error) {
    throw explainIndexError(error, path);
  }
}

/** Also takes back the leave to index encrypted backups. Works on an index that cannot be opened. */
export function removeIndex(path: string): void {
  for (const suffix of ["", "-journal"]) rmSync(path + suffix, { force: true });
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
  const selection = request && select(request.filter, storedCatalogue(index, true), "me");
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
