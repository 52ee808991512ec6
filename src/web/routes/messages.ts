import { fold } from "../../core/fold.js";
import { parsePeriod } from "../../core/time/typed-date.js";
import type { Position } from "../../jobs/browse/stretch.js";
import { EXPORT_FORMATS } from "../../messages/export/types.js";
import { type App, chosenSnapshot, notThere, numberIn, type Request, read } from "../context.js";
import { sendContent, whileWanted } from "../send.js";
import { callsPage, voicemailPage } from "../views/calls.js";
import { ZONE } from "../views/format.js";
import { messagesPage } from "../views/messages.js";
import { fromSegment } from "../views/paths.js";
import { formIn } from "./files.js";

const MESSAGES = "/phones/:udid/messages";

export function messageRoutes(app: App): void {
  app.get(MESSAGES, (c) => page(c, undefined, undefined));
  app.get(`${MESSAGES}/with/:key`, (c) => page(c, c.req.param("key"), positionIn(c)));
  app.get(`${MESSAGES}/at/:message`, (c) =>
    page(c, undefined, { around: fromSegment(c.req.param("message")) }),
  );

  app.get(`${MESSAGES}/with/:key/download`, (c) => {
    const format = EXPORT_FORMATS.find((each) => each === c.req.query("format"));
    if (!format) throw notThere();
    return sendContent(c, { conversation: c.req.param("key"), format });
  });
  app.get(`${MESSAGES}/avatars/:face`, (c) => sendContent(c, { face: c.req.param("face") }));
  app.get(`${MESSAGES}/at/:message/:attachment/:form`, (c) => {
    const { message, attachment } = c.req.param();
    return sendContent(c, { message: fromSegment(message), attachment, form: formIn(c) });
  });

  app.get("/phones/:udid/calls", async (c) => {
    const chosen = await chosenSnapshot(c);
    const calls = await read(c, (reader) =>
      reader.call("calls", chosen.snapshot.id, numberIn(c, "offset") ?? 0),
    );
    return c.html(callsPage(c, chosen, calls));
  });
  app.get("/phones/:udid/voicemail", async (c) => {
    const chosen = await chosenSnapshot(c);
    const list = await read(c, (reader) =>
      reader.call("voicemails", chosen.snapshot.id, numberIn(c, "offset") ?? 0),
    );
    return c.html(voicemailPage(c, chosen, list));
  });
}

async function page(c: Request, key: string | undefined, position: Position | undefined): Promise<Response> {
  const typed = c.req.query("q") ?? "";
  const [words, offset] = [fold(typed).trim() ? typed : undefined, numberIn(c, "offset") ?? 0];
  // The list comes last, since its notes cover what has been read.
  const conversation = position && (await read(c, (reader) => reader.call("conversation", key, position)));
  const sidebar = await read(c, (reader) =>
    whileWanted(c, reader, (number) => reader.call("sidebar", number, words, offset)),
  );
  return c.html(messagesPage(c, { ...sidebar, words, offset }, conversation, position));
}

function positionIn(c: Request): Position {
  const day = c.req.query("day");
  if (day) return { from: Math.max(1, +parsePeriod(day, "The date", ZONE).start) };
  for (const name of ["before", "from", "undated"] as const) {
    const value = numberIn(c, name);
    if (value !== undefined) return { [name]: value } as Position;
  }
  return { latest: true };
}
