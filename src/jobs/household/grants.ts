// Lasting links to the web page. They are kept beside the user's other state, where no store's disk can hold them up.
import { createHash, randomBytes } from "node:crypto";
import { realpathSync, rmSync } from "node:fs";
import { join } from "node:path";
import { IbackupError } from "../../core/errors.js";
import { flushFolder, ifReadable, makePrivateFolder, namesIn } from "../../core/files.js";
import { readJsonObject, writeJson } from "../../core/json-file.js";
import { stateFolder } from "../../core/user-folders.js";

export const DEFAULT_PORT = 8642;
const ID_LENGTH = 8;

export interface Grant {
  id: string;
  /** Null for every phone. */
  udid: string | null;
  label: string | null;
  createdAt: Date;
  store: string;
}

/** Where a page can be reached. */
export interface PageAddress {
  origin: string;
  /** A proxy logs each address that it is asked for, but is never sent what follows a #. */
  isProxied: boolean;
}

export const newToken = (): string => randomBytes(24).toString("base64url");
export const hashOf = (token: string): string => createHash("sha256").update(token).digest("hex");
export const linkWith = (token: string, { origin, isProxied }: PageAddress): string =>
  `${origin}/${isProxied ? "#" : "?"}token=${token}`;

/** The page's links begin at its top, so it needs a name or a port of its own. */
export function parseOrigin(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url.origin;
  throw new IbackupError("INVALID_ARGUMENT", "--url must begin with http:// or https://, and have no path.", {
    hint: "Write it like https://phones.example.com.",
  });
}

const folder = (): string => join(stateFolder(), "access");
const fileOf = (hash: string): string => join(folder(), `${hash}.json`);
const addressFile = (store: string): string => join(folder(), `address-${hashOf(store).slice(0, 16)}.json`);

/** One spelling of a store's path, whichever link led to it. It asks the disk. */
export const storeKey = (store: string): string => ifReadable(() => realpathSync(store)) ?? store;

export function createGrant(
  store: string,
  udid: string | null,
  label: string | null,
): Grant & { token: string } {
  const token = newToken();
  const record = { udid, label, createdAt: new Date(), store, realStore: storeKey(store) };
  makePrivateFolder(folder());
  writeJson(fileOf(hashOf(token)), record);
  return { ...(readGrant(hashOf(token)) as Grant), token };
}

/** `spellings` are those of the one store whose grants count. A garbled file grants nothing. */
export function readGrant(hash: string, spellings?: readonly string[]): Grant | undefined {
  const { udid, label, createdAt, store, realStore } = readJsonObject(fileOf(hash)) ?? {};
  if (typeof store !== "string" || (typeof udid !== "string" && udid !== null)) return undefined;
  if (spellings && !spellings.some((path) => path === store || path === realStore)) return undefined;
  const id = hash.slice(0, ID_LENGTH);
  return {
    id,
    udid,
    label: typeof label === "string" ? label : null,
    createdAt: new Date(Date.parse(String(createdAt)) || 0),
    store,
  };
}

const hashes = (): string[] =>
  namesIn(folder()).flatMap((name) => /^([0-9a-f]{64})\.json$/.exec(name)?.[1] ?? []);

/** Of every store, oldest first. */
export function listGrants(): Grant[] {
  return hashes()
    .flatMap((hash) => readGrant(hash) ?? [])
    .sort((a, b) => +a.createdAt - +b.createdAt);
}

export function revokeGrant(typed: string): string {
  const id = typed.trim().toLowerCase();
  const found = hashes().filter((hash) => hash.slice(0, ID_LENGTH) === id);
  // What was typed may be a token.
  if (found.length === 0)
    throw new IbackupError("NOT_FOUND", "No link has that id.", {
      hint: "`ibackup access list` shows the ids.",
    });
  for (const hash of found) rmSync(fileOf(hash));
  flushFolder(folder());
  return id;
}

/** Lets `access grant` make links that lead to the page. */
export function noteAddress(store: string, address: PageAddress): void {
  ifReadable(() => {
    makePrivateFolder(folder());
    writeJson(addressFile(store), address);
  });
}

/** Where a store's page was last served. */
export function lastAddress(store: string): PageAddress | undefined {
  const { origin, isProxied } =
    readJsonObject(addressFile(storeKey(store))) ?? readJsonObject(addressFile(store)) ?? {};
  return typeof origin === "string" ? { origin, isProxied: isProxied === true } : undefined;
}
