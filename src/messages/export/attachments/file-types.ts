/** The first bytes of a format, read as Latin-1, and its extensions, the usual one first. */
const SIGNATURES: readonly (readonly [RegExp, ...string[]])[] = [
  [/^\xFF\xD8\xFF/, ".jpg", ".jpeg"],
  [/^\x89PNG/, ".png"],
  [/^GIF8[79]a/, ".gif"],
  [/^RIFF.{4}WEBP/s, ".webp"],
  [/^RIFF.{4}WAVE/s, ".wav"],
  [/^.{4}ftyp(hei[cxms]|hev[cxms]|mif1|msf1)/s, ".heic", ".heif", ".heics", ".avif"],
  [/^.{4}ftypqt/s, ".mov"],
  [/^.{4}ftypM4A/s, ".m4a", ".m4r"],
  [/^.{4}ftyp(isom|mp4)/s, ".mp4", ".m4v", ".m4a", ".mov", ".3gp"],
  [/^caff\0/, ".caf"],
  [/^#!AMR/, ".amr"],
  [/^%PDF-/, ".pdf", ".ai"],
];

/** What a browser would run scripts in, with the right to load the rest of the export. */
const ACTIVE_EXTENSION = /^\.(\w?html?|xht|mht|svgz?|xml|xslt?|xsd|xbl|xul|rdf|rss|atom|hta|webarchive)$/i;
const MARKUP = /^(\xEF\xBB\xBF|\xFF\xFE|\xFE\xFF)?[\s\0]*</;

export const SIGNATURE_BYTES = 512;

/** The extension to save a file under: its content overrules its name, and markup becomes plain text. */
export function chooseExtension(named: string, head: Buffer): string {
  const opening = head.toString("latin1", 0, SIGNATURE_BYTES);
  const [, usual, ...others] = SIGNATURES.find(([signature]) => signature.test(opening)) ?? [];
  if (usual) return [usual, ...others].includes(named.toLowerCase()) ? named : usual;
  return ACTIVE_EXTENSION.test(named) || (MARKUP.test(opening) && named !== ".txt") ? `${named}.txt` : named;
}

/** The element that can show a saved file. */
export function elementFor(path: string): "img" | "video" | "audio" | undefined {
  if (/\.(jpe?g|png|gif|webp|avif|bmp|ico|tiff?|hei[cf]|heics)$/i.test(path)) return "img";
  if (/\.(mov|mp4|m4v|3gp|webm)$/i.test(path)) return "video";
  return /\.(m4a|mp3|aac|wav|aiff?|caf|amr|ogg|opus|flac)$/i.test(path) ? "audio" : undefined;
}
