export interface Contact {
  name: string;
  /** Numbers as they were typed, and e-mail addresses. */
  addresses: string[];
  /** Reads the card's picture, and gives nothing if it has no sound one. Call it before the backup is closed. */
  photo?: PhotoReader | undefined;
}

export type PhotoReader = () => Promise<ContactPhoto | undefined>;

export interface ContactPhoto {
  mimeType: keyof typeof SIGNATURES;
  data: Buffer;
}

const SIGNATURES = {
  "image/jpeg": /^ffd8ff/,
  "image/png": /^89504e47/,
  "image/gif": /^47494638/,
  "image/webp": /^52494646.{8}57454250/,
} as const;

/** Goes by the bytes, since what a card says of its picture is often wrong. Only kinds that every browser shows. */
export function asPhoto(data: Buffer): ContactPhoto | undefined {
  const start = data.toString("hex", 0, 12);
  const types = Object.keys(SIGNATURES) as ContactPhoto["mimeType"][];
  const mimeType = types.find((type) => SIGNATURES[type].test(start));
  return mimeType && { mimeType, data };
}

/** The picture of the first card that has one. */
export async function firstPhoto(cards: readonly Contact[]): Promise<ContactPhoto | undefined> {
  for (const card of cards) {
    const photo = await card.photo?.();
    if (photo) return photo;
  }
  return undefined;
}

export type NameParts = Partial<
  Record<"first" | "middle" | "last" | "organization" | "nickname", string | null | undefined>
>;

export function displayName(parts: NameParts, isCompany: boolean): string | undefined {
  const { first, middle, last, organization, nickname } = parts;
  const words = [first, middle, last].map((word) => word?.trim()).filter(Boolean);
  const isEastAsian = /^[\p{sc=Han}\p{sc=Hangul}\p{sc=Hiragana}\p{sc=Katakana}]+$/u.test(words.join(""));
  const personal = isEastAsian ? words.reverse().join("") : words.join(" ");
  return [isCompany ? organization : null, personal, organization, nickname]
    .map((name) => name?.trim())
    .find(Boolean);
}
