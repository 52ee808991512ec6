import { type Context, Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import type { ContentfulStatusCode } from "hono/utils/http-status";
import { type ErrorCode, hasCode } from "../core/errors.js";
import { toIbackupError } from "../core/system-errors.js";
import type { Household } from "../jobs/household/household.js";
import { type App, type Env, formOf, notThere, pathOf, Refusal, statusOf } from "./context.js";
import type { Gate } from "./gate.js";
import { apiRoutes } from "./routes/api.js";
import { assetRoutes } from "./routes/assets.js";
import { fileRoutes } from "./routes/files.js";
import { historyRoutes } from "./routes/history.js";
import { messageRoutes } from "./routes/messages.js";
import { phoneRoutes } from "./routes/phones.js";
import { unlockRoutes } from "./routes/unlock.js";
import { errorPage, signInPage, unlockPage } from "./views/doors.js";

const MOST_BODY_BYTES = 16 * 1024;

const HEADERS = {
  "Content-Security-Policy": [
    "default-src 'none'",
    ...["script", "style", "img", "media", "connect"].map((kind) => `${kind}-src 'self'`),
    "form-action 'self'",
    "base-uri 'none'",
    "frame-ancestors 'none'",
  ].join("; "),
  "Cache-Control": "no-store",
  // With no-referrer, a browser would hide the origin of the page's own forms too.
  "Referrer-Policy": "same-origin",
  "Cross-Origin-Opener-Policy": "same-origin",
  "Cross-Origin-Resource-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
  "X-DNS-Prefetch-Control": "off",
};

const STATUSES: Partial<Record<ErrorCode, ContentfulStatusCode>> = {
  INVALID_ARGUMENT: 400,
  NOT_FOUND: 404,
  STORE_LOCKED: 409,
  UNSUPPORTED: 415,
  PASSWORD_REQUIRED: 423,
  WRONG_PASSWORD: 423,
  STORE_UNAVAILABLE: 503,
};

/** Every route, in the order in which a request meets them. */
export function createApp(household: Household, gate: Gate, onWarning: (message: string) => void): App {
  const app: App = new Hono();
  app.use((c, next) => {
    for (const [name, value] of Object.entries(HEADERS)) c.header(name, value);
    c.set("household", household);
    return next();
  });
  app.use(gate.checkOrigin);
  app.post(
    "*",
    bodyLimit({
      maxSize: MOST_BODY_BYTES,
      onError() {
        throw new Refusal(413, `The request is larger than ${MOST_BODY_BYTES / 1024} KiB.`, "Send less.");
      },
    }),
  );
  assetRoutes(app);
  app.get("/", async (c, next) => {
    const token = c.req.query("token");
    return token === undefined ? next() : gate.signIn(c, token);
  });
  app.post("/sign-in", async (c) => gate.signIn(c, (await formOf(c)).get("token") ?? ""));

  app.use(gate.checkToken);
  app.post("/sign-out", (c) => {
    household.readers.lock((_, visitor) => visitor === c.var.visitor.id);
    return gate.signOut(c);
  });
  for (const path of ["/phones/:udid/*", "/api/phones/:udid/*"]) {
    app.use(path, async (c, next) => {
      const udid = c.req.param("udid") ?? "";
      const maySee = c.var.visitor.maySee(udid);
      const known = household.phone(udid);
      // An attached phone's backup can be cancelled while the store is away.
      if (maySee && !(known && (known.status || c.req.method === "POST"))) await statusOf(c);
      // Another's phone looks like one that is not there.
      const phone = maySee && household.phone(udid);
      if (!phone) throw new Refusal(404, "There is no such phone here.", "Go back to the phones.");
      c.set("phone", phone);
      return next();
    });
  }
  for (const add of [phoneRoutes, apiRoutes, historyRoutes, messageRoutes, fileRoutes]) add(app);
  unlockRoutes(app, gate);

  const answer = (thrown: unknown, c: Context<Env>): Response | Promise<Response> => {
    const error = toIbackupError(thrown);
    const { code, message, hint, details } = error;
    const status = error instanceof Refusal ? error.status : (STATUSES[code] ?? 500);
    if (code === "INTERNAL") onWarning(`A page could not be shown. ${message}`);
    if (/^\/(api\/|metrics$)/.test(c.req.path))
      return c.json({ event: "error", code, message, hint, details }, status);
    if (status === 401) return c.html(signInPage(c, error), status);
    const isLocked = c.var.phone && hasCode(error, "PASSWORD_REQUIRED", "WRONG_PASSWORD");
    return c.html(
      isLocked
        ? unlockPage(c, { next: pathOf(c), snapshotIds: c.var.snapshotIds ?? [] })
        : errorPage(c, error),
      status,
    );
  };
  return app.onError(answer).notFound((c) => answer(notThere(), c));
}
