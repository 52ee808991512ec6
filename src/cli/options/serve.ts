import { resolve } from "node:path";
import { expandHome } from "../../core/typed-path.js";
import type { SiteOptions } from "../../web/site.js";
import { wholeNumber } from "./common.js";

const toPath = async (text: string): Promise<string> => resolve(expandHome(text));

export const URL_OPTION = {
  url: {
    type: "string",
    describe: "The address at which people reach the page, such as https://phones.example.com",
  },
} as const;

export const SERVE_OPTIONS = {
  host: { type: "string", describe: "The address to listen on (default: 127.0.0.1). Any other needs TLS" },
  port: { type: "string", describe: "The port (default: 8642; 0 takes a free one)" },
  "tls-cert": { type: "string", describe: "The certificate, as a PEM file", resolve: toPath },
  "tls-key": { type: "string", describe: "Its key", resolve: toPath },
  "behind-proxy": { type: "boolean", describe: "A proxy at --url does TLS" },
  ...URL_OPTION,
  link: {
    type: "boolean",
    describe: "Print a link that sees every phone; with --no-link, only those of `access grant` get in",
  },
} as const;

export type ServeArguments = {
  [Name in "host" | "port" | "tls-cert" | "tls-key" | "url"]?: string | undefined;
} & {
  [Name in "behind-proxy" | "link" | "json"]?: boolean | undefined;
};

export const siteOptions = (args: ServeArguments): SiteOptions => ({
  host: args.host,
  port: wholeNumber(args.port, "--port"),
  tlsCert: args["tls-cert"],
  tlsKey: args["tls-key"],
  behindProxy: args["behind-proxy"],
  url: args.url,
});
