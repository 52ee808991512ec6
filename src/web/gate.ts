// Who gets in. Nothing behind it is reached without a token.
import type { MiddlewareHandler } from "hono";
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import { sameUdid } from "../core/device-id.js";
import { ifReadable } from "../core/files.js";
import { hashOf, newToken, readGrant } from "../jobs/household/grants.js";
import { type Env, Refusal, type Request, tooManyTries, type Visitor } from "./context.js";
import type { Site } from "./site.js";
import { Throttle } from "./throttle.js";

/** The longest that browsers keep a cookie. Each visit to the phones renews it. */
const COOKIE_SECONDS = 400 * 86_400;
const WRONG_TOKENS = { most: 10, withinMs: 60_000 };

export class Gate {
  readonly #site: Site;
  /** Of the link that lasts as long as this process. */
  readonly #ownHash: string | undefined;
  readonly #storeSpellings: readonly string[];
  readonly #wrongTokens = new Throttle(WRONG_TOKENS.most, WRONG_TOKENS.withinMs);
  /** Who has got in with what, so that a neighbour's guessing locks nobody out. */
  readonly #proven = new Set<string>();

  constructor(site: Site, ownToken: string | undefined, storeSpellings: readonly string[]) {
    this.#site = site;
    this.#ownHash = ownToken && hashOf(ownToken);
    this.#storeSpellings = storeSpellings;
  }

  /** Refuses what another site has made a browser ask for. */
  readonly checkOrigin: MiddlewareHandler<Env> = (c, next) => {
    const [host = "", origin] = [c.req.header("Host"), c.req.header("Origin")];
    if (!this.#site.isOwnHost(host))
      throw new Refusal(
        403,
        "This page does not answer under that name.",
        "Whoever runs it can name it with --url.",
      );
    const needsOrigin =
      !["GET", "HEAD"].includes(c.req.method) &&
      this.#cookie(c, "token") !== undefined &&
      !c.req.header("Authorization");
    if (origin === undefined ? needsOrigin : !this.#site.isOwnOrigin(origin, host))
      throw new Refusal(403, "The request came from another site.", "Open the page itself, and try again.");
    return next();
  };

  readonly checkToken: MiddlewareHandler<Env> = (c, next) => {
    const [header, cookie] = [c.req.header("Authorization"), this.#cookie(c, "token")];
    // A proxy that asks for a password of its own uses the same header.
    const token = /^Bearer +(\S+) *$/i.exec(header ?? "")?.[1] ?? cookie;
    if (token === undefined) throw this.#unwelcome(c, "This page is private.");
    c.set("visitor", this.#admit(c, token));
    if (token === cookie && c.req.path === "/") this.#setCookie(c, "token", token, COOKIE_SECONDS);
    return next();
  };

  /** Swaps the token of a link for a cookie, and leads on to an address without it. */
  signIn(c: Request, typed: string): Response {
    // Mail and chats put brackets, full stops and parameters of their own around a link.
    const token = /[\w-]+/.exec(typed.replace(/^.*token(=|%3D)/is, ""))?.[0] ?? "";
    this.#admit(c, token);
    this.#setCookie(c, "token", token, COOKIE_SECONDS);
    return c.redirect("/", 303);
  }

  signOut(c: Request): Response {
    for (const name of ["token", "visitor"])
      deleteCookie(c, this.#cookieName(name), { secure: this.#site.isSecure });
    return c.redirect("/", 303);
  }

  /** The visitor's id, after giving the browser one of its own if it had none. */
  identify(c: Request): string {
    const id = this.#cookie(c, "visitor") || newToken();
    this.#setCookie(c, "visitor", id, undefined);
    return hashOf(c.var.visitor.access + id);
  }

  #admit(c: Request, token: string): Visitor {
    const [access, client] = [hashOf(token), this.#clientOf(c)];
    const wait = this.#wrongTokens.secondsToWait(client);
    if (wait > 0 && !this.#proven.has(`${client} ${access}`)) throw tooManyTries(c, "links", wait);
    const grantOf = (): { udid: string | null } | undefined =>
      access === this.#ownHash ? { udid: null } : readGrant(access, this.#storeSpellings);
    const grant = grantOf();
    if (!grant) {
      this.#wrongTokens.count(client, access);
      throw this.#unwelcome(c, "That link does not work, or no longer does.");
    }
    this.#proven.add(`${client} ${access}`);
    return {
      access,
      id: hashOf(access + (this.#cookie(c, "visitor") ?? "")),
      maySee: (udid) => grant.udid === null || sameUdid(grant.udid, udid),
      seesAll: grant.udid === null,
      // Timers ask this, where an error would end the process.
      isStillWelcome: () => ifReadable(grantOf) !== undefined,
    };
  }

  #unwelcome(c: Request, message: string): Refusal {
    c.header("WWW-Authenticate", "Bearer");
    return new Refusal(
      401,
      message,
      "Open the link that you were given. Whoever runs the page makes one with `ibackup access grant`.",
    );
  }

  #clientOf(c: Request): string {
    // The proxy adds the last entry. The client may have made up the others.
    const forwarded = this.#site.isProxied && c.req.header("X-Forwarded-For")?.split(",").at(-1)?.trim();
    return forwarded || (c.env.incoming.socket.remoteAddress ?? "");
  }

  /** Browsers share cookies among a host's ports. */
  #cookieName(name: string): string {
    return `${this.#site.isSecure ? "__Host-" : ""}ibackup-${this.#site.port}-${name}`;
  }

  #cookie(c: Request, name: string): string | undefined {
    return getCookie(c, this.#cookieName(name));
  }

  /** Lax, since the link in a notification comes from another site. */
  #setCookie(c: Request, name: string, value: string, maxAge: number | undefined): void {
    setCookie(c, this.#cookieName(name), value, {
      httpOnly: true,
      sameSite: "Lax",
      secure: this.#site.isSecure,
      maxAge,
    });
  }
}
