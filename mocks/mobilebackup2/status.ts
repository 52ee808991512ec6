import { isBinaryPlist } from "../../src/plist/parse.js";
import { asArray, asDict, asString, type PlistValue } from "../../src/plist/values.js";
import { BinaryView, MARKER } from "../wire/binary-view.js";
import { Breach, connectionLost, parseFromHost } from "../wire/channel.js";

export const EMPTY = "___EmptyParameterString___";
export const STATUS = {
  ok: 0,
  notFound: -6,
  exists: -7,
  notFolder: -8,
  isFolder: -9,
  multi: -13,
  full: -15,
} as const;

const FILE_TYPES = ["DLFileTypeRegular", "DLFileTypeDirectory", "DLFileTypeUnknown"] as const;

/** The host's answer to a message. */
export interface Status {
  code: number;
  text: string | undefined;
  value: PlistValue;
}

/** Names in a folder, by what they are. */
export interface Listing {
  code: number;
  files: string[];
  folders: string[];
  others: string[];
}

/** A host that sends DLMessageDisconnect has hung up, whatever was expected of it. */
export function parseMessage(bytes: Buffer): PlistValue[] {
  const message = asArray(parseFromHost(bytes));
  if (!message || !asString(message[0])) throw new Breach("a message is not an array with a name");
  if (message[0] === "DLMessageDisconnect") throw connectionLost();
  return message;
}

export function parseStatus(bytes: Buffer): Status {
  const [name, code, text, value, ...rest] = parseMessage(bytes);
  if (name !== "DLMessageStatusResponse") throw new Breach(`${name} came in place of a status`);
  if (typeof text !== "string" || text === "" || value === undefined || value === "" || rest.length > 0) {
    throw new Breach("a status is not a code, a text or the empty marker, and a value");
  }
  return { code: int32(code), text: text === EMPTY ? undefined : text, value };
}

/** The code for each path of a "Multi status". */
export function fileErrors({ code, value }: Status): Map<string, number> {
  if (code !== STATUS.multi) return new Map();
  const errors = Object.entries(asDict(value) ?? {}).map(([path, error]): [string, number] => {
    if (!asString(asDict(error)?.DLFileErrorString)) throw new Breach("a file error lacks DLFileErrorString");
    return [path, int32(asDict(error)?.DLFileErrorCode)];
  });
  if (errors.length === 0) throw new Breach("a multi status names no file");
  return new Map(errors);
}

/** Whether the value of a status is written as a real, which parsing does not tell. */
export function valueIsReal(bytes: Buffer): boolean {
  if (!isBinaryPlist(bytes)) return bytes.includes("<real>");
  const view = new BinaryView(bytes);
  return view.marker(view.children(view.root)[3] ?? view.root) === MARKER.real;
}

export function parseListing(bytes: Buffer): Listing {
  const quick = isBinaryPlist(bytes) ? skimListing(new BinaryView(bytes)) : undefined;
  if (quick) return quick;
  const { code, value } = parseStatus(bytes);
  const listing: Listing = { code, files: [], folders: [], others: [] };
  if (code !== STATUS.ok) return listing;
  const items = asDict(value);
  if (!items) throw new Breach("a listing is not a dictionary");
  for (const [name, item] of Object.entries(items)) addTo(listing, name, asDict(item)?.DLFileType);
  return listing;
}

/** Reads a successful listing without building a million dictionaries and dates. */
function skimListing(view: BinaryView): Listing | undefined {
  const [name = 0, code = 0, , items] = view.children(view.root);
  if (items === undefined || view.marker(items) !== MARKER.dict) return undefined;
  if (view.string(name) !== "DLMessageStatusResponse" || view.int32(code) !== STATUS.ok) return undefined;
  const words = new Map<number, string | undefined>();
  const word = (ref = 0): string | undefined => words.get(ref) ?? words.set(ref, view.string(ref)).get(ref);
  const listing: Listing = { code: STATUS.ok, files: [], folders: [], others: [] };
  const refs = view.children(items);
  const count = refs.length / 2;
  for (let i = 0; i < count; i++) {
    const fields = view.children(refs[count + i] ?? 0);
    const half = fields.length / 2;
    let type: string | undefined;
    for (let field = 0; field < half && !type; field++) {
      if (word(fields[field]) === "DLFileType") type = word(fields[half + field]);
    }
    addTo(listing, view.string(refs[i] ?? 0) ?? "", type);
  }
  return listing;
}

function addTo(listing: Listing, name: string, type: unknown): void {
  if (type === FILE_TYPES[0]) listing.files.push(name);
  else if (type === FILE_TYPES[1]) listing.folders.push(name);
  else if (type === FILE_TYPES[2]) listing.others.push(name);
  else throw new Breach(`the listed ${name} has no valid DLFileType`);
}

/** Some hosts write a negative code as a huge positive one. */
function int32(value: unknown): number {
  if (typeof value !== "bigint" && !Number.isInteger(value)) throw new Breach("a code is not an integer");
  return Number(BigInt.asIntN(32, BigInt(value as number | bigint)));
}
