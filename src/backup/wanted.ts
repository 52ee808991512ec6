import { type FileName, fileIdOf } from "./entry.js";
import type { Selection } from "./file-filter.js";

/** The part of a phone that a messages-only copy keeps. It is plain data, so that it can cross to a worker. */
export interface Wanted {
  files: readonly FileName[];
  /** Each path ends in `/`. */
  folders: readonly FileName[];
}

export const wantedIds = ({ files }: Wanted): string[] =>
  files.map(({ domain, path }) => fileIdOf(domain, path));

export function selectWanted({ files, folders }: Wanted): Selection {
  return {
    matches: (domain, path) =>
      files.some((file) => file.domain === domain && file.path === path) ||
      folders.some((folder) => folder.domain === domain && path.startsWith(folder.path)),
    domainsLike: [...new Set([...files, ...folders].map(({ domain }) => domain))],
    pathsLike: [],
    exactNames: [],
  };
}
