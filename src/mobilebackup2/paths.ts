import { protocolError } from "../core/sockets.js";

export const MAX_PATH_BYTES = 4096;
const MAX_DEPTH = 32;
/** `\` and `:` lead elsewhere on Windows, which also drops a name's trailing dots and spaces. */
const UNSAFE_NAME = /[\p{Cc}\\:]|[. ]$/u;
const STAMP = /-\d{8}-\d{6}$/;
const PAYLOAD_TAIL = /^(?:\/Snapshot)?\/[0-9a-f]{2}\/[0-9a-f]{40}$/;

/**
 * Makes a path from the phone relative, and refuses it unless it lies in one of `folders` or in
 * one of the dated siblings that a phone makes of them.
 */
export function confinePath(path: string, folders: readonly string[]): string {
  if (folders.some((folder) => path.startsWith(folder) && PAYLOAD_TAIL.test(path.slice(folder.length))))
    return path;
  const names = path.split("/").filter((name) => name !== "" && name !== ".");
  const [top] = names;
  const inside = top === undefined || folders.includes(top) || folders.includes(top.replace(STAMP, ""));
  const modest = names.length <= MAX_DEPTH && Buffer.byteLength(path) <= MAX_PATH_BYTES;
  if (inside && modest && !names.some((name) => UNSAFE_NAME.test(name))) return names.join("/");
  throw protocolError(
    `The phone named a path outside its backup folder: ${JSON.stringify(path.slice(0, 200))}.`,
  );
}
