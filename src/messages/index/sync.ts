import { setImmediate as nextTurn } from "node:timers/promises";
import { throwIfCancelled } from "../../core/errors.js";
import type { Database } from "../../core/sqlite.js";
import { packageVersion } from "../../core/version.js";
import { PREFIXES, type Prefix } from "../model/accounts.js";
import { attachmentsIn, previewsIn } from "../model/files.js";
import type { Attachment, Chat } from "../model/index.js";
import type { AppSource, Blocks } from "../model/source.js";
import { linkGroups } from "./import.js";
import { MessageWriter } from "./message-writer.js";
import { guidHash, OWNER, STORED_COLUMNS, type StoredMessage, unpack } from "./stored-message.js";
import { HAS_FILES, IMPORTED, IS_ABSENT, isOfAccount, readState, writeState } from "./tables.js";

/** The block of a message that has not yet been met again in this update. */
const UNSEEN = -1;
const DIGESTS_PER_TURN = 64;
/** Each account's blocks are numbered around a multiple of this. */
const BLOCKS_APART = 2 ** 48;

export interface SyncContext {
  index: Database;
  /** One account's messages. Those of the others are left as they are. */
  source: AppSource;
  prefix: Prefix;
  signal: AbortSignal | undefined;
  onProgress: ((messages: number) => void) | undefined;
}

/** Makes the index say what the newest backup says, and marks what that has lost as gone at `date`. */
export async function syncWithNewest(
  context: SyncContext,
  date: string,
): Promise<{ added: number; changed: number; gone: number }> {
  const { index, source, prefix } = context;
  // Another release may make other messages of the same rows.
  if (readState(index, "version") !== packageVersion()) index.exec("UPDATE blocks SET digest = x''");
  const { differing, vanished } = await compareBlocks(context);
  const unsettle = index.prepare(`UPDATE messages SET block = ${UNSEEN} WHERE block = ?`);
  const dropDigest = index.prepare("DELETE FROM blocks WHERE block = ?");
  for (const block of [...differing.keys(), ...vanished]) {
    unsettle.run(block);
    dropDigest.run(block);
  }

  const writer = new MessageWriter(index);
  const counts = { added: 0, changed: 0 };
  replaceChats(context);
  const link = linkGroups(index);
  for await (const batch of blocksOf(context).read([...differing.keys()])) {
    for (const { message, block, otherChats } of batch) {
      const old = writer.find(message.guid);
      if (old?.block === IMPORTED) link(old.chat, message.chatId);
      if (old) counts.changed += Number(writer.replace(old, message, block, otherChats));
      else {
        writer.add(message, { block, otherChats });
        counts.added++;
      }
    }
    await pause(context, batch.length);
  }
  const gone = index
    .prepare(`UPDATE messages SET block = NULL, other_chats = NULL, gone_at = ? WHERE block = ${UNSEEN}`)
    .run(date).changes;
  const addDigest = index.prepare("INSERT INTO blocks VALUES (?, ?)");
  for (const entry of differing) addDigest.run(entry);

  pruneChats(index);
  replaceLooseReactions(context);
  writeState(index, `${prefix}people`, JSON.stringify(source.people()));
  writeState(index, "contacts", JSON.stringify(source.books().flat()));
  writeState(index, "version", packageVersion());
  return { ...counts, gone };
}

/** Adds what only an older backup has, as gone at `date`. It never changes what the index knows. */
export async function addFromOlder(context: SyncContext, date: string): Promise<number> {
  const { index, source } = context;
  const { differing } = await compareBlocks(context);
  const chats = new Map(source.chats().map((chat) => [chat.id, chat]));
  const isForgotten = index.prepare("SELECT 1 FROM forgotten WHERE hash = ?");
  const addChat = index.prepare("INSERT OR IGNORE INTO chats VALUES (?, 1, ?)");
  const writer = new MessageWriter(index);
  let added = 0;
  for await (const batch of blocksOf(context).read([...differing.keys()])) {
    for (const { message } of batch) {
      if (writer.find(message.guid) || isForgotten.get(guidHash(message.guid))) continue;
      const chat = chats.get(message.chatId) as Chat;
      addChat.run(chat.id, JSON.stringify(chat));
      writer.add(message, { goneAt: date });
      added++;
    }
    await pause(context, batch.length);
  }
  return added;
}

/** The files of all the messages in the index. Only an older backup can have one whose path the phone has dropped. */
export function* indexedFiles(index: Database, pathlessToo: boolean): Generator<Attachment> {
  const condition = pathlessToo ? `has_attachment OR ${HAS_FILES}` : HAS_FILES;
  const ids = index.prepare<[], number>(`SELECT id FROM messages WHERE ${condition}`).pluck().all();
  const find = index.prepare<[number], StoredMessage>(
    `SELECT ${STORED_COLUMNS} FROM messages m WHERE id = ?`,
  );
  for (const id of ids) {
    const message = unpack(find.get(id) as StoredMessage, OWNER);
    yield* [...attachmentsIn(message), ...previewsIn(message)];
  }
}

/** Drops the chats of which neither the phone nor the history has anything. */
export function pruneChats(index: Database): void {
  index.exec(
    `DELETE FROM chats WHERE is_gone AND NOT EXISTS (SELECT 1 FROM messages WHERE ${IS_ABSENT} AND chat = chats.id)`,
  );
}

/** Whether any of an account's messages count as being on the phone. */
export const hasPresent = (index: Database, prefix: Prefix): boolean => knownBlocks(index, prefix).size > 0;

const offsetOf = (prefix: Prefix): number => PREFIXES.indexOf(prefix) * BLOCKS_APART;

function knownBlocks(index: Database, prefix: Prefix): Map<number, Buffer> {
  const sql = `SELECT block, digest FROM blocks WHERE abs(block - ${offsetOf(prefix)}) < ${BLOCKS_APART / 2}`;
  return new Map(index.prepare<[], [number, Buffer]>(sql).raw().all());
}

/** Under their numbers in the index. */
function blocksOf({ source, prefix }: SyncContext): Blocks {
  const offset = offsetOf(prefix);
  return {
    *digests() {
      for (const [block, digest] of source.blocks.digests()) yield [block + offset, digest];
    },
    async *read(blocks) {
      for await (const batch of source.blocks.read(blocks.map((block) => block - offset))) {
        for (const each of batch) each.block += offset;
        yield batch;
      }
    },
  };
}

async function compareBlocks(
  context: SyncContext,
): Promise<{ differing: Map<number, Buffer>; vanished: number[] }> {
  const known = knownBlocks(context.index, context.prefix);
  const differing = new Map<number, Buffer>();
  let compared = 0;
  for (const [block, digest] of blocksOf(context).digests()) {
    if (!known.get(block)?.equals(digest)) differing.set(block, digest);
    known.delete(block);
    if (++compared % DIGESTS_PER_TURN === 0) await pause(context, 0);
  }
  return { differing, vanished: [...known.keys()] };
}

function replaceChats({ index, source, prefix }: SyncContext): void {
  index.exec(`UPDATE chats SET is_gone = 1 WHERE ${isOfAccount(prefix, "id")}`);
  const put = index.prepare("INSERT OR REPLACE INTO chats VALUES (?, 0, ?)");
  for (const chat of source.chats()) put.run(chat.id, JSON.stringify(chat));
}

/** The phone's other reactions are part of their messages. These matter to those that are gone or imported. */
function replaceLooseReactions({ index, source, prefix }: SyncContext): void {
  index.exec(`DELETE FROM reactions WHERE rank IS NULL AND ${isOfAccount(prefix, "target")}`);
  const add = index.prepare("INSERT OR IGNORE INTO reactions VALUES (?, ?, NULL, ?)");
  for (const event of source.reactions("loose")) add.run(event.targetGuid, event.guid, JSON.stringify(event));
}

async function pause({ signal, onProgress }: SyncContext, messages: number): Promise<void> {
  onProgress?.(messages);
  await nextTurn();
  throwIfCancelled(signal);
}
