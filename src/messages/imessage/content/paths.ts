/** "Attachments/ab/…" for every spelling of the phone's and the Mac's folder. Stored paths are not trusted to stay inside it. */
export function pathInside(storedPath: string): string | undefined {
  const inside = /(?:^|\/)Library\/(?:SMS|Messages)\/(.+)$/is.exec(storedPath)?.[1];
  return inside?.split(/[/\\]/).includes("..") || inside?.includes("\0") ? undefined : inside;
}
