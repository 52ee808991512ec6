const PRINTABLE_ASCII = /^[ -~]*$/;
/** Accents of the alphabets that may be typed without them, variation selectors and invisible marks. */
const IGNORED =
  /[\u0300-\u036F\u1AB0-\u1AFF\u1DC0-\u1DFF\u0591-\u05BD\u064B-\u065F]|\p{Variation_Selector}|[\u00AD\u200B\u200E\u200F\u202A-\u202E\u2066-\u2069\uFEFF]/gu;
/** Letters that do not decompose, and what the phone's keyboard makes of quotes. */
const PLAIN_FORMS: Readonly<Record<string, string>> = {
  ß: "ss",
  æ: "ae",
  œ: "oe",
  ø: "o",
  ł: "l",
  đ: "d",
  ð: "d",
  ħ: "h",
  ı: "i",
  ς: "σ",
  "‘": "'",
  "’": "'",
  "“": '"',
  "”": '"',
  "„": '"',
};
const HAS_PLAIN_FORM = new RegExp(`[${Object.keys(PLAIN_FORMS).join("")}]`, "g");

/** The form in which text is compared: without case, accents or line breaks. The index stores it. */
export function fold(text: string): string {
  if (PRINTABLE_ASCII.test(text)) return text.toLowerCase();
  return text
    .normalize("NFKD")
    .toLowerCase()
    .replace(IGNORED, "")
    .replace(HAS_PLAIN_FORM, (letter) => PLAIN_FORMS[letter] ?? letter)
    .replace(/[\s\p{Cc}\p{Cs}\uFFFC-\uFFFF]+/gu, " ")
    .normalize("NFC");
}
