// The process that reads one phone's backups for the web page. It alone has their keys, which end with it.
import { IbackupError } from "../../core/errors.js";
import { serveParent } from "../../core/process.js";
import { allowSqliteUris } from "../../core/sqlite.js";
import { phoneLayout } from "../../store/layout.js";
import { Archive } from "./archive.js";
import type { Content } from "./content.js";
import { Downloads, type Wanted } from "./downloads.js";
import { viewsOf } from "./views.js";

/** Each piece is a round trip between the processes. */
const PIECE_BYTES = 256 * 1024;

interface Transfer {
  stop: AbortController;
  content?: Content;
  pieces?: AsyncGenerator<Buffer>;
}

function readerOf(signal: AbortSignal) {
  const [store = "", udid = ""] = process.argv.slice(2);
  const archive = new Archive(phoneLayout(store, udid));
  const transfers = new Map<number, Transfer>();
  const begin = (number: number): Transfer => {
    const transfer = { stop: new AbortController() };
    transfers.set(number, transfer);
    return transfer;
  };
  const { views, album } = viewsOf(archive, signal, (number) => begin(number).stop.signal);
  const downloads = new Downloads(archive, album, signal);
  return {
    ...views,
    unlock: (password: string, snapshotIds: string[]) => archive.unlock(password, snapshotIds),
    release: () => archive.release(),

    /** The caller numbers it, so that it can `close` one that is still being made. */
    async open(number: number, wanted: Wanted): Promise<Pick<Content, "name" | "type" | "size">> {
      const transfer = begin(number);
      const content = await downloads.open(wanted, AbortSignal.any([signal, transfer.stop.signal]));
      if (transfer.stop.signal.aborted) content.close?.();
      else transfer.content = content;
      return { name: content.name, type: content.type, size: content.size };
    },

    /** The next piece of that range, and nothing at its end. */
    async read(number: number, start: number, end: number): Promise<Buffer | undefined> {
      const transfer = transfers.get(number);
      if (!transfer?.content) throw new IbackupError("CANCELLED", "Cancelled.");
      transfer.pieces ??= inPieces(transfer.content.read(start, end));
      return (await transfer.pieces.next()).value;
    },

    async close(number: number): Promise<void> {
      const transfer = transfers.get(number);
      transfers.delete(number);
      transfer?.stop.abort();
      await transfer?.pieces?.return(undefined).catch(() => {});
      transfer?.content?.close?.();
    },
  };
}

async function* inPieces(chunks: ReturnType<Content["read"]>): AsyncGenerator<Buffer> {
  const held: Uint8Array[] = [];
  let length = 0;
  for await (const chunk of chunks) {
    held.push(chunk);
    length += chunk.length;
    if (length < PIECE_BYTES) continue;
    yield Buffer.concat(held.splice(0));
    length = 0;
  }
  if (length > 0) yield Buffer.concat(held);
}

export type ReaderApi = ReturnType<typeof readerOf>;

allowSqliteUris();
// Exiting removes its temporary folders.
serveParent(readerOf, () => process.exit());
