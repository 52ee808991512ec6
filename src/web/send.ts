import { finished } from "node:stream";
import { IbackupError } from "../core/errors.js";
import { safeFileName } from "../core/file-names.js";
import type { Content } from "../jobs/browse/content.js";
import type { Wanted } from "../jobs/browse/downloads.js";
import type { Reader } from "../jobs/household/readers.js";
import { Refusal, type Request } from "./context.js";

/** Whatever a browser makes of a file from a backup, nothing in it runs. */
const FILE_POLICY =
  "default-src 'none'; img-src 'self'; media-src 'self'; sandbox allow-same-origin allow-downloads";

let transfers = 0;

export interface Opened extends Pick<Content, "name" | "type" | "size"> {
  /** The next piece of that range, and nothing at its end. */
  read(start: number, end: number): Promise<Uint8Array | undefined>;
}

/** Gives `start` a number for work that the reader ends when the response has ended or the visitor has gone. */
export function whileWanted<T>(
  c: Request,
  reader: Reader,
  start: (number: number) => T,
  onEnd = () => {},
): T {
  const number = transfers++;
  const started = start(number);
  finished(c.env.outgoing, () => void reader.call("close", number).then(onEnd, onEnd));
  return started;
}

/** It stays open until the response has ended or the visitor has gone. */
export async function openContent(c: Request, wanted: Wanted): Promise<Opened> {
  const { household, phone, visitor } = c.var;
  const { value: reader, giveBack } = await household.readers.borrow(phone.udid, visitor.id);
  const open = async (number: number): Promise<Opened> => ({
    ...(await reader.call("open", number, wanted)),
    async read(start, end) {
      if (!visitor.isStillWelcome()) throw new IbackupError("ACCESS_DENIED", "The link was revoked.");
      return reader.call("read", number, start, end);
    },
  });
  return whileWanted(c, reader, open, giveBack);
}

/** Only pictures, sound and video are shown in the browser. A failure in mid-file breaks the connection. */
export async function sendContent(c: Request, wanted: Wanted): Promise<Response> {
  const { name, type, size, read } = await openContent(c, wanted);
  const range = size === undefined ? undefined : rangeIn(c, size);
  const [start, end] = range ?? [0, size ?? Number.POSITIVE_INFINITY];
  const fileName = encodeURIComponent(safeFileName(name)).replace(
    /['()*]/g,
    (mark) => `%${mark.charCodeAt(0).toString(16)}`,
  );
  const body = new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        const piece = await read(start, end).catch(() => void c.env.outgoing.destroy());
        if (piece) controller.enqueue(piece);
        else controller.close();
      },
    },
    { highWaterMark: 0 },
  );
  return c.body(body, range ? 206 : 200, {
    "Content-Security-Policy": FILE_POLICY,
    "Content-Type": type ?? "application/octet-stream",
    "Content-Disposition": `${type ? "inline" : "attachment"}; filename*=UTF-8''${fileName}`,
    ...(size === undefined
      ? { "Transfer-Encoding": "chunked" }
      : { "Accept-Ranges": "bytes", "Content-Length": String(end - start) }),
    ...(range && { "Content-Range": `bytes ${start}-${end - 1}/${size}` }),
  });
}

/** One range, with its end excluded. For anything else, a server may send the whole. */
function rangeIn(c: Request, size: number): [start: number, end: number] | undefined {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/.exec(c.req.header("Range") ?? "") ?? [];
  if (!(first || last) || c.req.header("If-Range")) return undefined;
  const start = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(size, Number(last) + 1) : size;
  if (start < end) return [start, end];
  c.header("Content-Range", `bytes */${size}`);
  throw new Refusal(416, "The file has no such part.", `It has ${size} bytes.`);
}
