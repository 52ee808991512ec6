import { createRequire } from "node:module";
import type { CountryCode } from "libphonenumber-js/min";

type PhoneLibrary = typeof import("libphonenumber-js/min");
/** It takes longer to load than an indexed search takes to run. */
const phones = (): PhoneLibrary =>
  (library ??= createRequire(import.meta.url)("libphonenumber-js/min") as PhoneLibrary);
let library: PhoneLibrary | undefined;

const TAG = /\([a-z][\w-]*\)$/i;
const E164 = /^\+\d+$/;
/** Anything shorter is a short code, which belongs to no country. */
export const SHORTEST_NUMBER = 7;

/** An address without the tags that junk filters add, as in "+15555550100(smsft_rm)(filtered)". */
export function cleanAddress(handle: string): string {
  let address = handle.trim();
  for (let tag = TAG.exec(address); tag?.index; tag = TAG.exec(address))
    address = address.slice(0, tag.index).trimEnd();
  return address;
}

/** The digits of a number as someone typed it, with its "+"; undefined if it is not a number. */
export function dialledDigits(address: string): string | undefined {
  const text = address
    .normalize("NFKC")
    .replace(/\p{Cf}|^tel:/giu, "")
    .replace(/[,;#].*|\s*(?:ext\.?|x)\s*\d+\s*$/is, "")
    .replace(/^(\s*\+\d+\s*)\(0\)/, "$1")
    .replace(/[\s()./\p{Pd}]/gu, "");
  return /^\+?\d{3,}$/.test(text) && text.length <= 17 ? text : undefined;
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
