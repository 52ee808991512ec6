import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createTlsServer, Server as TlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { getRequestListener } from "@hono/node-server";
import { IbackupError, messageOf } from "../core/errors.js";
import { errnoOf } from "../core/system-errors.js";
import { runJob } from "../jobs/agent/run-job.js";
import { linkWith, newToken, noteAddress } from "../jobs/household/grants.js";
import { Household, type HouseholdOptions } from "../jobs/household/household.js";
import { createApp } from "./app.js";
import { Gate } from "./gate.js";
import type { Site } from "./site.js";
import { cardPath } from "./views/paths.js";

const REREAD_CERTIFICATE_MS = 3_600_000;

export interface PageOptions extends HouseholdOptions {
  site: Site;
  /** Whether to make a link that sees every phone while the page runs. */
  withLink: boolean;
}

export interface Page {
  household: Household;
  /** With the token, if there is one. */
  url: string;
  token: string | null;
  /** The address of a phone's card, without a token. */
  linkTo(udid: string): string;
  /** Cancels running backups, and forgets all keys. */
  close(): Promise<void>;
}

/** Serves the household's web page until it is closed. */
export async function startPage({ site, withLink, ...options }: PageOptions): Promise<Page> {
  const { store, onWarning } = options;
  const realStore = await runJob("storeKey", [store], { store, diskTimeoutMs: 5000 }).catch(() => store);
  const tls = site.readTls();
  const server = tls ? createTlsServer(tls) : createServer();
  // First, since a server that listens would keep the process alive after an error.
  const household = new Household(options);
  server.listen(site.port, site.host);
  await once(server, "listening").catch(async (error: unknown) => {
    await household.close();
    throw explainListening(error, site);
  });
  server.on("error", (error) => onWarning(`The page cannot take a visitor: ${error.message}`));
  site.port = (server.address() as AddressInfo).port;

  const token = withLink ? newToken() : undefined;
  const gate = new Gate(site, token, [store, realStore]);
  server.on("request", getRequestListener(createApp(household, gate, onWarning).fetch));
  noteAddress(realStore, site.address);

  const renew = (): void => {
    try {
      if (server instanceof TlsServer) server.setSecureContext(site.readTls() ?? {});
    } catch (error) {
      onWarning(`The page keeps its old certificate. ${messageOf(error)}`);
    }
  };
  const renewing = setInterval(renew, REREAD_CERTIFICATE_MS).unref();
  const { origin } = site.address;
  return {
    household,
    url: token ? linkWith(token, site.address) : `${origin}/`,
    token: token ?? null,
    linkTo: (udid) => origin + cardPath(udid),
    async close() {
      clearInterval(renewing);
      server.close().closeAllConnections();
      await household.close();
    },
  };
}

function explainListening(cause: unknown, { host, port }: Site): IbackupError {
  const errno = errnoOf(cause);
  if (errno === "EADDRINUSE")
    return new IbackupError("PORT_IN_USE", `Port ${port} is in use.`, {
      hint: "Stop what listens there, or choose another with --port.",
      cause,
    });
  return errno === "EACCES"
    ? new IbackupError("ACCESS_DENIED", `This user may not listen on port ${port}.`, {
        hint: "Choose one above 1023.",
        cause,
      })
    : new IbackupError("INVALID_ARGUMENT", `The page cannot listen on ${host} (${errno}).`, {
        hint: "--host takes an address of this computer, or 0.0.0.0 for all of them.",
        cause,
      });
}
