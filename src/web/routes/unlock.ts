import { hasCode } from "../../core/errors.js";
import { type App, formOf, tooManyTries } from "../context.js";
import type { Gate } from "../gate.js";
import { Throttle } from "../throttle.js";
import { unlockPage } from "../views/doors.js";
import { cardPath, phonePath } from "../views/paths.js";

const WRONG_PASSWORDS = { most: 5, withinMs: 5 * 60_000 };

export function unlockRoutes(app: App, gate: Gate): void {
  const wrongPasswords = new Throttle(WRONG_PASSWORDS.most, WRONG_PASSWORDS.withinMs);

  app.get("/phones/:udid/unlock", (c) =>
    c.html(unlockPage(c, { next: c.req.query("next") ?? "", snapshotIds: c.req.queries("snapshot") ?? [] })),
  );

  app.post("/phones/:udid/unlock", async (c) => {
    const { household, phone, visitor } = c.var;
    const form = await formOf(c);
    const [asked, snapshotIds] = [form.get("next") ?? "", form.getAll("snapshot")];
    const isOwn =
      asked.startsWith(phonePath(phone.udid, "")) && /^[!-~]*$/.test(asked) && !/\.\.|%2e/i.test(asked);
    const next = isOwn ? asked : phonePath(phone.udid, "messages");
    const client = `${visitor.access} ${phone.udid}`;
    const wait = wrongPasswords.secondsToWait(client);
    if (wait > 0) throw tooManyTries(c, "passwords", wait);
    // Counted first, since a check takes seconds and many could begin meanwhile.
    const forgive = wrongPasswords.count(client);
    try {
      const browser = { ...visitor, id: gate.identify(c) };
      await household.readers.unlock(phone.udid, browser, form.get("password") ?? "", snapshotIds);
    } catch (error) {
      if (hasCode(error, "WRONG_PASSWORD"))
        return c.html(unlockPage(c, { next, snapshotIds, isWrong: true }), 403);
      forgive();
      throw error;
    }
    forgive();
    return c.redirect(next, 303);
  });

  app.post("/phones/:udid/lock", (c) => {
    const { household, phone, visitor } = c.var;
    household.readers.lock((udid, id) => udid === phone.udid && id === visitor.id);
    return c.redirect(cardPath(phone.udid), 303);
  });
}
