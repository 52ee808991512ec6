/** The spelling that phones use: 40 lower-case hex digits, or 8 and 16 upper-case ones around a dash. */
export function canonicalUdid(udid: string): string {
  const bare = udid.trim().replaceAll("-", "");
  if (/^[0-9a-f]{24}$/i.test(bare)) return `${bare.slice(0, 8)}-${bare.slice(8)}`.toUpperCase();
  return /^[0-9a-f]{40}$/i.test(bare) ? bare.toLowerCase() : udid.trim();
}

export function sameUdid(a: string, b: string): boolean {
  const bare = (udid: string): string => udid.trim().replaceAll("-", "").toLowerCase();
  return bare(a) === bare(b);
}

/** Whether a UDID from outside is safe to use as a folder name. No length is assumed. */
export function isPlausibleUdid(udid: string): boolean {
  return /^[0-9a-z][0-9a-z_-]{0,127}$/i.test(udid);
}

/** Whether typed text is meant as a UDID, and not as a phone's name. */
export const looksLikeUdid = (text: string): boolean => /^[0-9a-f-]{24,}$/i.test(text.trim());
