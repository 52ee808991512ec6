import { type App, chosenSnapshot, numberIn, read, statusOf } from "../context.js";
import { changesPage } from "../views/changes.js";
import { historyPage } from "../views/history.js";
import { phonePath } from "../views/paths.js";

export function historyRoutes(app: App): void {
  app.get("/phones/:udid/history", async (c) => {
    const { household, phone } = c.var;
    const [snapshots, statuses] = await Promise.all([household.snapshots(phone.udid), statusOf(c)]);
    return c.html(historyPage(c, snapshots, statuses.find(({ udid }) => udid === phone.udid)?.damage ?? []));
  });

  app.post("/phones/:udid/:action{verify|pin|unpin}", async (c) => {
    const { household, phone } = c.var;
    const { id } = (await chosenSnapshot(c)).snapshot;
    const action = c.req.param("action");
    if (action === "verify") household.verify(phone.udid, id);
    else await household.setPin(phone.udid, id, action === "pin" ? "on the web page" : null);
    return c.redirect(
      `${phonePath(phone.udid, "history")}#${action === "verify" ? "check" : `snapshot-${id}`}`,
      303,
    );
  });

  app.get("/phones/:udid/changes", async (c) => {
    const [from, to] = [await chosenSnapshot(c, "from"), await chosenSnapshot(c, "to")];
    const place = ({ snapshot, snapshots }: typeof from): number => snapshots.indexOf(snapshot);
    const [newer, older] =
      place(to) <= place(from) ? [to.snapshot, from.snapshot] : [from.snapshot, to.snapshot];
    const changes = await read(c, (reader) =>
      reader.call("changes", older.id, newer.id, c.req.query("app"), numberIn(c, "offset") ?? 0),
    );
    return c.html(changesPage(c, to.snapshots, older, newer, changes));
  });
}
