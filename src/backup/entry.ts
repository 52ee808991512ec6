import { createHash } from "node:crypto";
import { join } from "node:path";

export type BackupFileType = "file" | "directory" | "symlink";

/** A file, folder or symbolic link of the phone, as the backup's manifest lists it. */
export interface BackupFile {
  /** The part of the phone that it belongs to, such as `HomeDomain` or `AppDomain-com.example.app`. */
  domain: string;
  /** Inside the domain, with `/` between names. Empty for the domain's own folder. */
  path: string;
  /** The name under which the backup stores it: the SHA-1 of domain and path. */
  id: string;
  type: BackupFileType;
  /** Its size on the phone. The content can be longer or shorter, most of all for databases. */
  size: number;
  modifiedAt: Date | null;
}

export type FileName = Pick<BackupFile, "domain" | "path">;

/** A BackupFile with the rest of its manifest record. */
export interface Entry extends BackupFile {
  linkTarget: string | undefined;
  /** SHA-1 of the payload as the phone sent it. */
  digest: Buffer | undefined;
  wrappedKey: Buffer | undefined;
  /** The record could not be decoded, so only the names and the type are known. */
  garbled: boolean;
}

const TYPE_MASK = 0xf000;
const TYPE_OF_MODE: Readonly<Record<number, BackupFileType>> = {
  16384: "directory",
  32768: "file",
  40960: "symlink",
};

export const typeOfMode = (mode: number): BackupFileType | undefined => TYPE_OF_MODE[mode & TYPE_MASK];

export const fileIdOf = (domain: string | Buffer, path: string | Buffer): string =>
  createHash("sha1").update(domain).update("-").update(path).digest("hex");

/** Ids come from the manifest and end up in paths, so nothing else may pass. */
export const isFileId = (text: string): boolean => /^[0-9a-f]{40}$/i.test(text);

export const displayName = ({ domain, path }: FileName): string =>
  path === "" ? domain : `${domain}/${path}`;

export function toBackupFile({ domain, path, id, type, size, modifiedAt }: BackupFile): BackupFile {
  return { domain, path, id, type, size, modifiedAt };
}

/** Where a backup keeps a file: in a subfolder, or before iOS 10 at the top. */
export function payloadPaths(folder: string, domain: string, path: string): string[] {
  const id = fileIdOf(domain, path);
  return [join(folder, id.slice(0, 2), id), join(folder, id)];
}
