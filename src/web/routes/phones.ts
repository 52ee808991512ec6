import { finished } from "node:stream";
import { streamSSE } from "hono/streaming";
import { hasCode } from "../../core/errors.js";
import { ACTIVITY_KINDS, type Activity } from "../../jobs/agent/activities.js";
import { type App, notThere, type Request, statusFor, troubleFor } from "../context.js";
import { progressOf } from "../views/activity.js";
import { cardPath, phonePath } from "../views/paths.js";
import { phonesPage } from "../views/phones.js";

/** Keeps proxies from hanging up, and shows what other commands have done to the store. */
const REFRESH_MS = 30_000;

export function phoneRoutes(app: App): void {
  app.get("/", async (c) => {
    const { household, visitor } = c.var;
    const { phones: all, freeBytes, trouble } = await household.overview();
    const phones = all
      .filter(({ udid }) => visitor.maySee(udid))
      .map((phone) => ({ ...phone, status: phone.status && statusFor(visitor, phone.status) }));
    return c.html(phonesPage(c, { phones, freeBytes, trouble: trouble && troubleFor(visitor, trouble) }));
  });

  app.post("/phones/:udid/backup", (c) => startOnce(c, (udid) => c.var.household.backUp(udid)));
  app.post("/phones/:udid/pair", (c) => startOnce(c, (udid) => c.var.household.pair(udid)));
  app.post("/phones/:udid/cancel/:kind", (c) => {
    const kind = ACTIVITY_KINDS.find((each) => each === c.req.param("kind"));
    if (!kind) throw notThere();
    const { udid } = c.var.phone;
    c.var.household.activities.cancel(udid, kind);
    return c.redirect(kind === "check" ? phonePath(udid, "history") : cardPath(udid), 303);
  });

  app.get("/events", (c) => {
    const { household, visitor } = c.var;
    c.header("X-Accel-Buffering", "no");
    return streamSSE(c, async (stream) => {
      const send = (event: string, data: object): void => {
        if (!visitor.isStillWelcome()) stream.abort();
        // A visitor who has stopped reading must not fill the memory.
        else if (!c.env.outgoing.writableNeedDrain)
          void stream.writeSSE({ event, data: JSON.stringify(data) });
      };
      const refresh = (): void => send("change", {});
      const onChange = (udid: string): unknown => visitor.maySee(udid) && refresh();
      const onProgress = (activity: Activity): unknown =>
        visitor.maySee(activity.udid) && send("progress", progressOf(activity));
      household.on("change", onChange).activities.on("progress", onProgress);
      const timer = setInterval(refresh, REFRESH_MS);
      await new Promise<void>((resolve) => {
        stream.onAbort(resolve);
        finished(c.env.outgoing, () => resolve());
        refresh();
      });
      clearInterval(timer);
      household.off("change", onChange).activities.off("progress", onProgress);
    });
  });
}

/** A second click finds the job running, and shows it like the first. */
function startOnce(c: Request, start: (udid: string) => void): Response {
  const { udid } = c.var.phone;
  try {
    start(udid);
  } catch (error) {
    if (!hasCode(error, "STORE_LOCKED")) throw error;
  }
  return c.redirect(cardPath(udid), 303);
}
