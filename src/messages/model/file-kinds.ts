import { extname } from "node:path/posix";
import type { AttachmentKind } from "./index.js";

export const UNNAMED = "Attachment";

/** Each type with its extensions and uniform type identifiers. */
const TYPES: Readonly<Record<string, string>> = {
  "image/jpeg": ".jpg .jpeg public.jpeg",
  "image/png": ".png public.png",
  "image/gif": ".gif com.compuserve.gif",
  "image/heic": ".heic .heif public.heic public.heif",
  "image/heic-sequence": ".heics public.heics",
  "image/tiff": ".tif .tiff public.tiff",
  "image/webp": ".webp org.webmproject.webp",
  "video/quicktime": ".mov com.apple.quicktime-movie",
  "video/mp4": ".mp4 .m4v public.mpeg-4",
  "video/3gpp": ".3gp public.3gpp",
  "audio/x-caf": ".caf com.apple.coreaudio-format",
  "audio/amr": ".amr org.3gpp.adaptive-multi-rate-audio",
  "audio/mp4": ".m4a com.apple.m4a-audio",
  "audio/mpeg": ".mp3 public.mp3",
  "audio/wav": ".wav com.microsoft.waveform-audio",
  "text/vcard": ".vcf public.vcard",
  "text/x-vlocation": "public.vlocation",
  "application/pdf": ".pdf com.adobe.pdf",
};

const TYPE_BY_SIGN = new Map(
  Object.entries(TYPES).flatMap(([type, signs]) => signs.split(" ").map((sign) => [sign, type] as const)),
);

export function guessMimeType(uti: string | null, name: string): string | null {
  return TYPE_BY_SIGN.get(uti ?? "") ?? TYPE_BY_SIGN.get(extname(name).toLowerCase()) ?? null;
}

export function kindOf(mimeType: string | null, name: string): AttachmentKind {
  const [group, format = ""] = mimeType?.toLowerCase().split("/") ?? [];
  if (group === "image" || group === "video" || group === "audio") return group;
  if (format.endsWith("vlocation") || name.toLowerCase().endsWith(".loc.vcf")) return "location";
  return format.endsWith("vcard") ? "contact" : "file";
}
