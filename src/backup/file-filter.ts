import { createRequire } from "node:module";
import { IbackupError, messageOf } from "../core/errors.js";
import type { FileName } from "./entry.js";
import { type Place, PRESETS, type Preset } from "./presets.js";

/** Which files to take. Letter case does not matter. A file must fit each field that is given, in one of its values. */
export interface FileFilter {
  /** A domain, or a pattern such as `AppDomain-com.example.*`. */
  domain?: string | readonly string[] | undefined;
  /** A pattern for the path, such as `Media/DCIM/**`. One without a `/` is matched against the name alone. */
  glob?: string | readonly string[] | undefined;
  /** The files of one kind of data, wherever the phone keeps them. */
  preset?: Preset | readonly Preset[] | undefined;
}

export interface Selection {
  matches(domain: string, path: string): boolean;
  /** SQL LIKE patterns of which every match satisfies at least one; none if that cannot be said. */
  domainsLike: string[];
  pathsLike: string[];
  /** Every file that can match, if the filter spells them all out; else none. */
  exactNames: FileName[];
}

type Matcher = (text: string) => boolean;

export function select({ domain = [], glob = [], preset = [] }: FileFilter = {}): Selection {
  const places = [preset].flat().flatMap(placesOf);
  const domains = [domain].flat();
  const globs = [glob].flat().map((pattern) => pattern.replace(/(?<=.)\/$/, "/**"));
  const domainMatchers = domains.map(matcher);
  const pathMatchers = globs.map((pattern): Matcher => {
    const matches = matcher(pattern.replace(/^\.?\/+/, ""));
    return pattern.includes("/") ? matches : (path) => matches(path.slice(path.lastIndexOf("/") + 1));
  });
  const inPlaces = places.map(select);
  const any = (matchers: Matcher[], text: string): boolean =>
    matchers.length === 0 || matchers.some((matches) => matches(text));
  return {
    matches: (fileDomain, path) =>
      any(domainMatchers, fileDomain) &&
      any(pathMatchers, path) &&
      (inPlaces.length === 0 || inPlaces.some((place) => place.matches(fileDomain, path))),
    domainsLike: likePatterns(domains.length > 0 ? domains : places.map((place) => place.domain)),
    pathsLike: likePatterns(globs),
    exactNames: [...domains, ...globs].some((pattern) => /[*?[{]/.test(pattern))
      ? []
      : domains.flatMap((name) => globs.map((path) => ({ domain: name, path: path.replace(/^\.?\/+/, "") }))),
  };
}

function placesOf(preset: Preset): readonly Place[] {
  if (Object.hasOwn(PRESETS, preset)) return PRESETS[preset];
  throw new IbackupError("INVALID_ARGUMENT", `There is no preset "${preset}".`, {
    hint: `Choose from ${Object.keys(PRESETS).join(", ")}.`,
  });
}

function matcher(pattern: string): Matcher {
  const picomatch: typeof import("picomatch") = createRequire(import.meta.url)("picomatch");
  try {
    const matches = picomatch(pattern.normalize(), { dot: true, flags: "is", windows: false });
    return (text) => matches(text.normalize());
  } catch (cause) {
    throw new IbackupError("INVALID_ARGUMENT", `"${pattern}" is not a pattern (${messageOf(cause)}).`, {
      hint: 'Write it like "*.jpg" or "Media/DCIM/**".',
      cause,
    });
  }
}

/** Keeps the plain ASCII words before the first construct that could make them optional. */
function likePatterns(patterns: string[]): string[] {
  const likes = patterns.map((pattern) => {
    const certain = pattern.includes("|") ? "" : (pattern.normalize().split(/[!"([{\\]/, 1)[0] ?? "");
    return `%${certain}%`.replace(/[^A-Za-z0-9]+/g, "%");
  });
  return likes.includes("%") ? [] : likes;
}
