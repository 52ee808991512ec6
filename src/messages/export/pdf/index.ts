import { basename, extname, join } from "node:path";
import { createTemporaryFolder } from "../../../core/temporary.js";
import { formatCount } from "../../../core/units.js";
import type { Chat } from "../../model/index.js";
import { FaceFiles } from "../html/faces.js";
import type { ExportJob } from "../job.js";
import type { Draft } from "../output/draft.js";
import { ExportFolder } from "../output/folder.js";
import { writeSingleFile } from "../output/single-file.js";
import { Browser } from "./browser.js";
import { PaperDocument } from "./document.js";
import { printPage } from "./print.js";

export { findBrowser } from "./find-browser.js";

const PAGE_ENDING = ".print.html";

/** A PDF for each conversation, or without a browser a page. Gives the path of what to open. */
export async function writePdfFiles(
  job: ExportJob,
  folder: ExportFolder,
  program: string | undefined,
): Promise<string> {
  const pathOf = ({ id, isFiltered }: Chat): string =>
    program ? `${isFiltered ? "filtered/" : ""}${job.fileNameOf(id)}.pdf` : job.fileNameOf(id) + PAGE_ENDING;
  for (const chat of job.chats.values()) folder.check(pathOf(chat));
  const faces = new FaceFiles(job.photos(), folder);
  const written: string[] = [];
  const browser = program ? new Browser(program, job.options.signal) : undefined;
  try {
    for await (const conversation of job.conversations()) {
      const document = new PaperDocument(job, faces, true);
      await document.add(conversation);
      written.push(pathOf(conversation.chat));
      await folder.write(pathOf(conversation.chat), (draft) =>
        browser ? print(job, browser, document, folder, draft) : draft.write(document.html(false)),
      );
    }
  } finally {
    await browser?.close();
  }
  if (!browser) warnOfNoBrowser(job, written.length === 1 ? "the page" : `each ${PAGE_ENDING} page`);
  return (written.length === 1 && written[0]) || "";
}

/** Every conversation in one PDF. The pictures wait in a private folder, for which `start` makes the job. */
export async function writePdf(
  path: string,
  program: string,
  start: (folder: ExportFolder) => ExportJob,
): Promise<ExportJob> {
  const temporary = createTemporaryFolder();
  try {
    const folder = new ExportFolder(temporary.path);
    const job = start(folder);
    await writeSingleFile(path, async (draft) => {
      // A browser that does not work shows before the pictures are converted, which can take an hour.
      const browser = new Browser(program, job.options.signal);
      try {
        await browser.call("Browser.getVersion");
        await print(job, browser, await gather(job, folder, false), folder, draft);
      } finally {
        await browser.close();
      }
    });
    return job;
  } finally {
    temporary.remove();
  }
}

/** The folder that stands in for a PDF that no browser can make: "mum-to-print" for "mum.pdf". */
export const standInFor = (path: string): string =>
  join(path, "..", `${basename(path, extname(path))}-to-print`);

/** Every conversation on one page. Gives its path. */
export async function writePrintablePage(job: ExportJob, folder: ExportFolder): Promise<string> {
  const path = `messages${PAGE_ENDING}`;
  await folder.write(path, async (draft) => draft.write((await gather(job, folder, true)).html(false)));
  warnOfNoBrowser(job, "the page");
  return path;
}

async function gather(job: ExportJob, folder: ExportFolder, keepsFiles: boolean): Promise<PaperDocument> {
  const document = new PaperDocument(job, new FaceFiles(job.photos(), folder), keepsFiles);
  const filteredLast = [...job.chats.values()].sort((a, b) => Number(a.isFiltered) - Number(b.isFiltered));
  for await (const conversation of job.conversations(filteredLast)) await document.add(conversation);
  return document;
}

async function print(
  job: ExportJob,
  browser: Browser,
  document: PaperDocument,
  { root }: ExportFolder,
  draft: Draft,
): Promise<void> {
  const { messages } = document;
  job.reportPrinting(messages);
  const { pictures, characters } = await printPage(
    browser,
    { html: document.html(true), messages, root },
    draft,
  );
  if (characters.length > 0)
    job.warn(
      "unprinted-text",
      `The PDF of ${document.title} has boxes for ${formatCount(characters.length, "character")} that no font here has (${characters.slice(0, 5).join(" ")}). Install one that does, and export again.`,
    );
  for (const path of pictures)
    job.warn("unprinted-picture", `The picture ${basename(path)} could not be drawn, so the PDF lacks it.`);
}

function warnOfNoBrowser(job: ExportJob, pages: string): void {
  job.warn(
    "no-browser",
    `No PDF was made, since no Chromium, Chrome or Edge was found. Open ${pages} in any browser and choose Print, then Save as PDF; or install one of the three and export again.`,
  );
}
