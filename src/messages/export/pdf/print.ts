import { readFileSync } from "node:fs";
import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import type { Draft } from "../output/draft.js";
import { PDF_MARK } from "../output/single-file.js";
import { type Browser, PATIENCE_MS } from "./browser.js";

/** The page is handed over through the pipe, under a name that no network has. A confined browser could not read our files. */
const ORIGIN = "https://export.invalid/";
const PICTURE_PATH = /^(attachments\/[^./\\][^/\\]*|avatars)\/[^./\\][^/\\]*$/;
const MS_PER_MESSAGE = 200;
/** The browser hangs up on a message of 100 MiB, and base64 adds a third. */
const LARGEST_PICTURE_BYTES = 64 << 20;
const CHUNK_BYTES = 1 << 20;
/** The header, and the comment of four high bytes that says that the file is binary. */
const OPENING = /^(%PDF-\d\.\d\n%)[\x80-\xff]{4}/;
const ENDING = /startxref\s+(\d+)\s+%%EOF\s*$/;

export interface Printable {
  html: string;
  messages: number;
  /** The folder in which its pictures lie. */
  root: string;
}

/** What the browser could not draw. */
export interface Undrawn {
  /** Their paths. */
  pictures: string[];
  characters: string[];
}

/** Writes the page as a whole PDF, or throws. */
export async function printPage(browser: Browser, page: Printable, draft: Draft): Promise<Undrawn> {
  // Such a context keeps nothing on disk.
  const context = await browser.call<object>("Target.createBrowserContext");
  const target = await browser.call<object>("Target.createTarget", { ...context, url: "about:blank" });
  const { sessionId } = await browser.call<{ sessionId: string }>("Target.attachToTarget", {
    ...target,
    flatten: true,
  });
  const limitMs = PATIENCE_MS + page.messages * MS_PER_MESSAGE;
  const call = <Result>(method: string, params?: object): Promise<Result> =>
    browser.call(method, params, sessionId, limitMs);
  const evaluate = async <Value>(expression: string): Promise<Value> => {
    const { result } = await call<{ result?: { value?: Value; subtype?: string } }>("Runtime.evaluate", {
      expression,
      awaitPromise: true,
      returnByValue: true,
    });
    if (result?.value === undefined || result.subtype === "error")
      throw browser.failure("it did not load the whole page");
    return result.value;
  };

  browser.onEvent = (method, params) => {
    if (method !== "Fetch.requestPaused") return;
    const { requestId, request } = params as { requestId: string; request: { url: string } };
    contentAt(page, request.url)
      .then(
        (content) =>
          call("Fetch.fulfillRequest", {
            requestId,
            responseCode: 200,
            responseHeaders: [
              { name: "Content-Type", value: request.url === ORIGIN ? "text/html" : "image/jpeg" },
            ],
            body: content.toString("base64"),
          }),
        () => call("Fetch.failRequest", { requestId, errorReason: "BlockedByClient" }),
      )
      // The page notices what does not arrive.
      .catch(() => {});
  };
  await call("Inspector.enable");
  await call("Fetch.enable");
  await call("Page.navigate", { url: ORIGIN });
  const script = readFileSync(new URL("in-page.js", import.meta.url), "utf8");
  const pictures = await evaluate<string[]>(`${script}preparePage()`);
  const undrawn: Undrawn = { pictures: [], characters: await evaluate("missingCharacters()") };
  for (const url of pictures)
    if (!(await evaluate(`fitPicture(${JSON.stringify(url)})`)))
      undrawn.pictures.push(decodeURIComponent(url));

  const { stream: handle } = await call<{ stream: string }>("Page.printToPDF", {
    preferCSSPageSize: true,
    printBackground: true,
    generateTaggedPDF: false,
    transferMode: "ReturnAsStream",
  });
  let [opening, ending] = ["", ""];
  for (let isDone = false; !isDone; ) {
    const piece = await call<{ data?: string; base64Encoded?: boolean; eof?: boolean }>("IO.read", {
      handle,
      size: CHUNK_BYTES,
    });
    const bytes = Buffer.from(piece.data ?? "", piece.base64Encoded ? "base64" : "utf8");
    if (draft.size === 0) {
      opening = bytes.toString("latin1", 0, 16);
      const header = OPENING.exec(opening)?.[1];
      if (header) bytes.write(PDF_MARK, header.length);
    }
    draft.write(bytes);
    ending = (ending + bytes.subarray(-64).toString("latin1")).slice(-64);
    isDone = piece.eof !== false;
  }
  if (!opening.startsWith("%PDF-") || !(Number(ENDING.exec(ending)?.[1]) < draft.size))
    throw browser.failure("what it printed is cut short, or is no PDF");
  await call("IO.close", { handle });
  await browser.call("Target.disposeBrowserContext", context);
  return undrawn;
}

/** Browsers tell a picture's type by its bytes. */
async function contentAt({ html, root }: Printable, url: string): Promise<Buffer> {
  if (url === ORIGIN) return Buffer.from(html);
  const path = url.startsWith(ORIGIN) ? decodeURIComponent(url.slice(ORIGIN.length)) : "";
  if (!PICTURE_PATH.test(path)) throw new Error(`${url} is not part of the export.`);
  if ((await stat(join(root, path))).size > LARGEST_PICTURE_BYTES) throw new Error(`${path} is too large.`);
  return readFile(join(root, path));
}
