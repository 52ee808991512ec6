export const ASSOCIATIONS_FILE = "ExtChatDB/ExtChatDatabase.sqlite";
export const MEDIA_FOLDERS = ["Message/Media/", "Media/Profile/"] as const;

/** Where a file lies in the account's domain, from the path that its message has. */
export const inDomain = (path: string): string => `Message/${path.replace(/^\//, "")}`;

/** The path itself, if it stays inside the folders of media. Stored paths are not trusted to. */
export function pathInside(path: string): string | undefined {
  const leaves = path.split(/[/\\]/).includes("..") || path.includes("\0");
  return !leaves && MEDIA_FOLDERS.some((folder) => path.startsWith(folder)) ? path : undefined;
}
