const MAX_NAME_BYTES = 255;
/** What Windows, exFAT or a terminal would trip over, the marks that disguise an extension, and lone surrogates. */
const FORBIDDEN = /[<>:"/\\|?*\p{Cc}\p{Cs}\u202A-\u202E\u2066-\u2069]/gu;
const WINDOWS_DEVICE = /^(?=(?:con|prn|aux|nul|conin\$|conout\$|(?:com|lpt)[0-9¹²³]) *(?:\.|$))/i;
const EXTENSION = /(?<=.)\.[^.\s]{1,16}$/su;

/** Turns untrusted text into one file name that Linux, macOS and Windows all accept. */
export function safeFileName(name: string): string {
  const shortened = withSuffix(name.replace(FORBIDDEN, "_"), "");
  // Windows drops dots and spaces at the end, and this also disarms "." and "..".
  const visible = shortened.replace(/[. ]$/, "_") || "_";
  return WINDOWS_DEVICE.test(visible) ? safeFileName(`_${visible}`) : visible;
}

/** "photo.jpg" for 1, "photo (2).jpg" for 2, and so on, shortened to 255 bytes. */
export function numberedFileName(name: string, number: number): string {
  return withSuffix(name, number === 1 ? "" : ` (${number})`);
}

/** Hands out safe names for one folder that stay distinct on disks that ignore case or Unicode form. */
export class UniqueFileNames {
  /** For each name handed out, the last number tried for it. */
  readonly #taken = new Map<string, number>();

  /** `reserved` are names that the folder already has or will have. */
  constructor(reserved: Iterable<string> = []) {
    for (const name of reserved) this.#taken.set(fold(name), 1);
  }

  /** Every call gives a new name, also for the same `wanted`. */
  claim(wanted: string): string {
    const safe = safeFileName(wanted);
    let number = this.#taken.get(fold(safe)) ?? 1;
    while (this.#taken.has(fold(numberedFileName(safe, number)))) number++;
    const name = numberedFileName(safe, number);
    this.#taken.set(fold(name), 1).set(fold(safe), number);
    return name;
  }
}

const fold = (name: string): string => name.normalize("NFD").toLowerCase().toUpperCase().normalize("NFD");

/** Puts `suffix` before the extension, cutting the stem between characters to make room. */
function withSuffix(name: string, suffix: string): string {
  const extension = EXTENSION.exec(name)?.[0] ?? "";
  const stem = name.slice(0, name.length - extension.length);
  const room = MAX_NAME_BYTES - Buffer.byteLength(suffix + extension);
  if (Buffer.byteLength(stem) <= room) return stem + suffix + extension;
  const { read } = new TextEncoder().encodeInto(stem, new Uint8Array(room));
  return stem.slice(0, read) + suffix + extension;
}
