import { createRequire } from "node:module";
import type { CountryCode } from "libphonenumber-js/min";

type PhoneLibrary = typeof import("libphonenumber-js/min");
/** It takes longer to load than an indexed search takes to run. */
const phones = (): PhoneLibrary =>
  (library ??= createRequire(import.meta.url)("libphonenumber-js/min") as PhoneLibrary);
let library: PhoneLibrary | undefined;

const KEYPAD = "22233344455566677778889999";
const E164 = /^\+\d+$/;
/** Anything shorter is a short code, which belongs to no country. */
export const SHORTEST_NUMBER = 7;

/** A handle without the suffix that the junk filter adds, as in "+15555550100(smsft_rm)". */
export function cleanAddress(handle: string): string {
  return handle.replace(/\(sms\w*\)$/, "").trim();
}

/** The digits of a number as someone typed it, with its "+"; undefined if it is not a number. */
export function dialledDigits(address: string): string | undefined {
  const text = address
    .normalize("NFKC")
    .replace(/\p{Cf}|^tel:/giu, "")
    .replace(/[,;#].*|\s*(?:ext\.?|x)\s*\d+\s*$/is, "")
    .replace(/^(\s*\+\d+\s*)\(0\)/, "$1")
    .replace(/[\s()./\p{Pd}]/gu, "");
  if (!/^\+?\d{3,}(?:[a-z\d]{7,}|\d*)$/i.test(text) || text.length > 17) return undefined;
  return text.replace(/[a-z]/gi, (letter) => KEYPAD[letter.toUpperCase().charCodeAt(0) - 65] ?? "");
}

/** One spelling for every way to write an address: E.164 where a number can be completed, else lower case. */
export function addressKey(address: string, country: string | undefined): string {
  if (E164.test(address)) return address;
  const digits = dialledDigits(address);
  if (digits === undefined) return address.trim().toLowerCase();
  if (digits.length < SHORTEST_NUMBER) return digits;
  const region = country?.toUpperCase() as CountryCode | undefined;
  const defaultCountry = region && phones().isSupportedCountry(region) ? region : undefined;
  for (const spelling of [digits, digits.replace(/^00/, "+")]) {
    const number = phones().parsePhoneNumberFromString(spelling, { defaultCountry, extract: false });
    if (number?.isPossible()) return number.number;
  }
  return digits;
}

export function countryOf(address: string): string | undefined {
  const number = E164.test(address) ? phones().parsePhoneNumberFromString(address) : undefined;
  return number?.country ?? number?.getPossibleCountries()[0];
}

/** Whether two spellings can be one number: the shorter, without its trunk 0, ends the longer, and no country codes differ. */
export function endAlike(one: string, other: string): boolean {
  if (one.startsWith("+") && other.startsWith("+")) return one === other;
  const [shorter = "", longer = ""] = [one, other]
    .map((digits) => digits.replace(/^\+|^0+/, ""))
    .sort((a, b) => a.length - b.length);
  return shorter.length >= SHORTEST_NUMBER && longer.endsWith(shorter);
}
