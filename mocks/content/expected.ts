import type { Content } from "./content.js";
import { type Entry, plainChunks, storedPath } from "./entry.js";
import { FINISHED, type Manifests } from "./manifests.js";
import { digestOf, storedChunks } from "./records.js";

export interface ExpectedFile {
  id: string;
  domain: string;
  path: string;
  size: number;
  /** Of the plaintext, in hex. */
  sha256: string;
}

const sha256 = (chunks: Iterable<Buffer>): string => digestOf("sha256", chunks).toString("hex");
const isFile = ({ kind }: Entry): boolean => kind === "file";

export function expectedFiles(content: Content, isEncrypted: boolean): ExpectedFile[] {
  const files = [...content.backedUp(isEncrypted).values()]
    .filter(isFile)
    .sort((a, b) => (a.id < b.id ? -1 : 1));
  return files.map((file) => {
    const { id, domain, path, size } = file;
    return { id, domain, path, size, sha256: sha256(plainChunks(file)) };
  });
}

export function expectedBackup({
  agent: { manifests },
}: {
  agent: { manifests: Manifests };
}): Map<string, string> {
  const manifest = manifests.current();
  const expected = new Map([
    ["Manifest.db", sha256([manifest.database])],
    ["Manifest.plist", sha256([manifests.plist(manifest)])],
    ["Status.plist", sha256([manifests.statusPlist(FINISHED)])],
  ]);
  for (const entry of manifest.entries.values()) {
    if (isFile(entry)) expected.set(storedPath(entry.id), sha256(storedChunks(entry, manifest.keybag)));
  }
  return expected;
}
