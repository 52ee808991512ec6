import { createRequire } from "node:module";
import { IbackupError, messageOf } from "../core/errors.js";

/** Which files to take. Letter case does not matter. Of several patterns, any one may match. */
export interface FileFilter {
  /** A domain, or a pattern such as `AppDomain-com.example.*`. */
  domain?: string | readonly string[] | undefined;
  /** A pattern for the path, such as `Media/DCIM/**`. One without a `/` is matched against the name alone. */
  glob?: string | readonly string[] | undefined;
}

export interface Selection {
  matches(domain: string, path: string): boolean;
  /** SQL LIKE patterns of which every match satisfies at least one; none if that cannot be said. */
  domainsLike: string[];
  pathsLike: string[];
}

type Matcher = (text: string) => boolean;

export function select({ domain = [], glob = [] }: FileFilter = {}): Selection {
  const domains = [domain].flat();
  const globs = [glob].flat().map((pattern) => pattern.replace(/(?<=.)\/$/, "/**"));
  const domainMatchers = domains.map(matcher);
  const pathMatchers = globs.map((pattern): Matcher => {
    const matches = matcher(pattern.replace(/^\.?\/+/, ""));
    return pattern.includes("/") ? matches : (path) => matches(path.slice(path.lastIndexOf("/") + 1));
  });
  const any = (matchers: Matcher[], text: string): boolean =>
    matchers.length === 0 || matchers.some((matches) => matches(text));
  return {
    matches: (fileDomain, path) => any(domainMatchers, fileDomain) && any(pathMatchers, path),
    domainsLike: likePatterns(domains),
    pathsLike: likePatterns(globs),
  };
}

function matcher(pattern: string): Matcher {
  const picomatch: typeof import("picomatch") = createRequire(import.meta.url)("picomatch");
  try {
    const matches = picomatch(pattern.normalize(), { dot: true, flags: "is", windows: false });
    return (text) => matches(text.normalize());
  } catch (cause) {
    throw new IbackupError("INVALID_ARGUMENT", `"${pattern}" is not a pattern (${messageOf(cause)}).`, {
      hint: "Write it like '*.jpg' or 'Media/DCIM/**'.",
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
