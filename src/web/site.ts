// Where the page listens, and under which names it answers.
import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { isIP } from "node:net";
import { hostname, networkInterfaces } from "node:os";
import { createSecureContext } from "node:tls";
import { IbackupError, messageOf } from "../core/errors.js";
import { toIbackupError } from "../core/system-errors.js";
import { decodeText } from "../core/text.js";
import { DEFAULT_PORT, type PageAddress, parseOrigin } from "../jobs/household/grants.js";

const LOOPBACK = /^(localhost|127(\.\d{1,3}){3}|::1)$/;
const EVERY_ADDRESS = ["0.0.0.0", "::"];

export interface SiteOptions {
  host?: string | undefined;
  port?: number | undefined;
  tlsCert?: string | undefined;
  tlsKey?: string | undefined;
  behindProxy?: boolean | undefined;
  /** The address that people use, if it is not the one that is listened on. */
  url?: string | undefined;
}

const bare = (host: string): string =>
  host
    .trim()
    .toLowerCase()
    .replace(/^\[(.*)\]$|\.$/, "$1");
const misuse = (message: string, hint: string): IbackupError =>
  new IbackupError("INVALID_ARGUMENT", message, { hint });

export class Site {
  readonly host: string;
  readonly isProxied: boolean;
  /** With 0, the server sets the one that it got. */
  port: number;
  readonly #options: SiteOptions;
  readonly #publicOrigin: string | undefined;
  #certificate: X509Certificate | undefined;

  /** Throws unless tokens and passwords would cross no network in the clear. */
  constructor(options: SiteOptions) {
    const { host = "127.0.0.1", port = DEFAULT_PORT, tlsCert, tlsKey, behindProxy = false, url } = options;
    this.#options = options;
    [this.host, this.port, this.isProxied] = [bare(host), port, behindProxy];
    this.#publicOrigin = url === undefined ? undefined : parseOrigin(url);
    if (!/^[\w.:%-]+$/.test(this.host) || (this.host.includes(":") && !isIP(this.host)))
      throw misuse(
        `--host is "${host}", which is no address or name.`,
        "Write it like 0.0.0.0, and give the port as --port.",
      );
    if (port > 65_535)
      throw misuse(
        `--port is ${port}, which is no port.`,
        "Choose one up to 65535, or 0 for any that is free.",
      );
    if ((tlsCert === undefined) !== (tlsKey === undefined))
      throw misuse("--tls-cert and --tls-key go together.", "Give both files.");
    if (behindProxy && !this.#publicOrigin?.startsWith("https:"))
      throw misuse(
        "--behind-proxy needs the proxy's https address.",
        "Add it, like --url https://phones.example.com.",
      );
    if (!this.isSecure && this.#publicOrigin?.startsWith("https:"))
      throw misuse(
        "--url begins with https, but nothing does TLS.",
        "Add --behind-proxy, or --tls-cert and --tls-key.",
      );
    if (this.isSecure && this.#publicOrigin?.startsWith("http:"))
      throw misuse("--url begins with http, but the page uses TLS.", "Write it with https.");
    const exposed = [this.host, bare(new URL(this.#publicOrigin ?? "http://localhost").hostname)].find(
      (name) => !LOOPBACK.test(name),
    );
    if (!this.isSecure && exposed) {
      throw misuse(
        `On ${exposed}, links and passwords would cross the network unencrypted.`,
        "Add --tls-cert and --tls-key, or --behind-proxy and --url if a proxy does TLS.",
      );
    }
    this.readTls();
  }

  /** Whether browsers reach it over TLS. */
  get isSecure(): boolean {
    return this.isProxied || this.#options.tlsCert !== undefined;
  }

  get address(): PageAddress {
    const [certified] = /(?<=DNS:)[\w.-]+(?=,|$)/.exec(this.#certificate?.subjectAltName ?? "") ?? [];
    const host = EVERY_ADDRESS.includes(this.host) ? (certified ?? hostname()) : this.host;
    const own = `${this.isSecure ? "https" : "http"}://${isIP(host) === 6 ? `[${host}]` : host}:${this.port}`;
    return {
      origin: this.#publicOrigin ?? (URL.canParse(own) ? new URL(own).origin : own),
      isProxied: this.isProxied,
    };
  }

  /** Reads the certificate and its key, if there are any. */
  readTls(): { cert: string; key: string } | undefined {
    const { tlsCert, tlsKey } = this.#options;
    if (tlsCert === undefined || tlsKey === undefined) return undefined;
    const [cert = "", key = ""] = [tlsCert, tlsKey].map((path) => {
      try {
        return decodeText(readFileSync(path));
      } catch (error) {
        throw toIbackupError(error, path);
      }
    });
    try {
      createSecureContext({ cert, key });
      this.#certificate = new X509Certificate(cert);
      if (!this.#certificate.checkPrivateKey(createPrivateKey(key)))
        throw new Error("the key is another certificate's");
    } catch (error) {
      throw misuse(
        `${tlsCert} and ${tlsKey} are not a certificate and its key (${messageOf(error).replace(/^error:\w+:/, "")}).`,
        "Both must be PEM files, and the key must have no passphrase.",
      );
    }
    return { cert, key };
  }

  /** Another site can point a name of its own at this computer, and its scripts would then count as the page's. */
  isOwnHost(header: string | undefined): boolean {
    const [, name] = /^([\w.-]+|\[[\da-f:.]+\])(?::\d+)?$/i.exec(header ?? "") ?? [];
    if (name === undefined) return false;
    const host = bare(name);
    if (LOOPBACK.test(host) || [this.host, bare(new URL(this.address.origin).hostname)].includes(host))
      return true;
    if (LOOPBACK.test(this.host)) return false;
    if (isIP(host))
      return Object.values(networkInterfaces())
        .flat()
        .some((each) => each?.address === host);
    const own = hostname().toLowerCase();
    return [own, `${own}.local`].includes(host) || this.#certificate?.checkHost(host) !== undefined;
  }

  isOwnOrigin(origin: string, hostHeader: string): boolean {
    return [this.#publicOrigin, `${this.isSecure ? "https" : "http"}://${hostHeader.toLowerCase()}`].includes(
      origin,
    );
  }
}
