import { readdirSync, readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import type { ExportJob } from "../job.js";
import type { ExportFolder } from "../output/folder.js";
import { FaceFiles } from "./faces.js";
import { define, TO_ROOT } from "./markup.js";
import { conversationList, indexPage } from "./pages.js";
import { placementsIn } from "./placements.js";
import { type RenderedSite, Renderer, type SiteFile } from "./renderer.js";
import { ThreadedRenderer } from "./threaded-renderer.js";
import { PAGE_SIZE } from "./transcript.js";

export const INDEX_NAME = "index.html";
const ASSETS = new URL("assets/", import.meta.url);
/** Fewer messages do not repay the start of a thread. */
const FEWEST_FOR_A_THREAD = 20_000;

/** A static site that works from a folder, with no server and no network. */
export async function writeSite(job: ExportJob, folder: ExportFolder): Promise<void> {
  folder.check(INDEX_NAME);
  for (const name of readdirSync(ASSETS))
    await folder.save(`assets/${name}`, readFileSync(new URL(name, ASSETS)));

  const isLarge = (job.expectedMessages ?? 0) >= FEWEST_FOR_A_THREAD;
  const thread =
    isLarge && availableParallelism() > 1 ? new ThreadedRenderer(job.options.timeZone) : undefined;
  const { entries, searchFiles } = await writeConversations(
    job,
    folder,
    thread ?? new Renderer(job.timeZone),
  ).finally(() => thread?.stop());

  const chats = entries.map(({ chat, url, pages }) => {
    const addresses = chat.participants.flatMap((person) => person.addresses).join(" ");
    return { name: chat.name, isFiltered: chat.isFiltered, addresses, folder: url, pages };
  });
  await folder.save(
    "search/catalog.js",
    define("searchCatalog", { chats, files: searchFiles, pageSize: PAGE_SIZE }),
  );
  // A filter by date can change which conversation is the latest.
  const latestFirst = entries.toSorted((a, b) => b.lastDay.localeCompare(a.lastDay));
  await folder.save("assets/list.js", define("conversationList", conversationList(latestFirst, TO_ROOT)));
  await folder.save(INDEX_NAME, indexPage(job, latestFirst));
}

async function writeConversations(
  job: ExportJob,
  folder: ExportFolder,
  renderer: Renderer | ThreadedRenderer,
): Promise<RenderedSite> {
  const save = async (files: readonly SiteFile[]): Promise<void> => {
    for (const { path, content } of files) await folder.save(path, content);
  };
  const faces = new FaceFiles(job.photos(), folder);
  for await (const { chat, batches } of job.conversations()) {
    await save(await renderer.begin(chat, await faces.of(chat), `chats/${job.fileNameOf(chat.id)}`));
    for await (const batch of batches) await save(await renderer.add(batch, placementsIn(job, batch)));
  }
  const site = await renderer.finish();
  await save(site.files);
  return site;
}
