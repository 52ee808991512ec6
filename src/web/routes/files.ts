import { FORMS, type Form } from "../../jobs/browse/downloads.js";
import { type App, chosenSnapshot, notThere, numberIn, type Request, read } from "../context.js";
import { sendContent } from "../send.js";
import { filesPage } from "../views/files.js";
import { photoPage, photosPage } from "../views/photos.js";

const SNAPSHOT = "/phones/:udid/snapshots/:snapshot";

export function fileRoutes(app: App): void {
  app.get("/phones/:udid/photos", async (c) => {
    const chosen = await chosenSnapshot(c);
    const album = await read(c, (reader) =>
      reader.call("photos", chosen.snapshot.id, c.req.query("group"), numberIn(c, "offset") ?? 0),
    );
    return c.html(photosPage(c, chosen, album));
  });

  app.get("/phones/:udid/photos/:from/:id", async (c) => {
    const { snapshot } = await chosenSnapshot(c);
    const [{ from, id }, group] = [c.req.param(), c.req.query("group") ?? ""];
    const found = await read(c, (reader) => reader.call("photo", snapshot.id, group, id, from));
    if (!found) throw notThere();
    return c.html(photoPage(c, snapshot.id, group, found));
  });

  app.get("/phones/:udid/files", async (c) => {
    const chosen = await chosenSnapshot(c);
    const listing = await read(c, (reader) =>
      reader.call("folder", chosen.snapshot.id, c.req.query("folder"), numberIn(c, "offset") ?? 0),
    );
    return c.html(filesPage(c, chosen, listing));
  });

  app.get(`${SNAPSHOT}/files/:file/:form`, (c) =>
    sendContent(c, { snapshot: snapshotIn(c), file: c.req.param("file"), form: formIn(c) }),
  );
  app.get(`${SNAPSHOT}/folders/:folder`, (c) =>
    sendContent(c, { snapshot: snapshotIn(c), folder: c.req.param("folder") }),
  );
  app.get(`${SNAPSHOT}/photos/:group`, (c) =>
    sendContent(c, { snapshot: snapshotIn(c), group: c.req.param("group") }),
  );
}

function snapshotIn(c: Request): string {
  const id = c.req.param("snapshot") ?? "";
  c.set("snapshotIds", [id]);
  return id;
}

/** The markup of the export goes by a link's extension, which says nothing here. */
export function formIn(c: Request): Form {
  const form = FORMS.find((each) => each === c.req.param("form")?.replace(/\.\w+$/, ""));
  if (form) return form;
  throw notThere();
}
