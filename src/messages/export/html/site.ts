import { readdirSync, readFileSync } from "node:fs";
import type { Message } from "../../model.js";
import type { Conversation, ExportJob } from "../job.js";
import { excerpt } from "../notes.js";
import type { ExportFolder } from "../output/folder.js";
import { pathToUrl, scriptValue, TO_ROOT } from "./markup.js";
import { type ChatEntry, conversationList, indexPage, pageBottom, pageTop } from "./pages.js";
import { SearchFiles } from "./search-files.js";
import { PAGE_SIZE, Transcript } from "./transcript.js";

export const INDEX_NAME = "index.html";
const ASSETS = new URL("assets/", import.meta.url);
const PREVIEW_LENGTH = 120;

/** A static site that works from a folder, with no server and no network. */
export async function writeSite(job: ExportJob, folder: ExportFolder): Promise<void> {
  folder.check(INDEX_NAME);
  for (const name of readdirSync(ASSETS))
    await folder.save(`assets/${name}`, readFileSync(new URL(name, ASSETS)));

  const search = new SearchFiles(folder);
  const entries: ChatEntry[] = [];
  for await (const conversation of job.conversations()) {
    entries.push(await writeConversation(job, folder, conversation, search, entries.length));
  }
  await search.flush();

  const chats = entries.map(({ chat, url, pages }) => {
    const addresses = chat.participants.flatMap((person) => person.addresses).join(" ");
    return { name: chat.name, addresses, folder: url, pages };
  });
  await folder.save(
    "search/catalog.js",
    define("searchCatalog", { chats, files: search.count, pageSize: PAGE_SIZE }),
  );
  // A filter by date can change which conversation is the latest.
  const latestFirst = entries.toSorted((a, b) => b.lastDay.localeCompare(a.lastDay));
  await folder.save("assets/list.js", define("conversationList", conversationList(latestFirst, TO_ROOT)));
  await folder.save(INDEX_NAME, indexPage(job, latestFirst));
}

async function writeConversation(
  job: ExportJob,
  folder: ExportFolder,
  { chat, batches }: Conversation,
  search: SearchFiles,
  position: number,
): Promise<ChatEntry> {
  const path = `chats/${job.fileNameOf(chat.id)}`;
  const url = pathToUrl(path);
  const transcript = new Transcript(job, chat);
  // Kept as bytes between batches, since the garbage collector would copy every piece of a string.
  let chunks: Buffer[] = [];
  let html = "";
  let last: Message | undefined;
  const setAside = (): void => {
    chunks.push(Buffer.from(html));
    html = "";
  };
  const savePage = async (isLast: boolean): Promise<void> => {
    setAside();
    const top = Buffer.from(pageTop(chat, url, transcript.page));
    const bottom = Buffer.from(pageBottom(job, isLast ? undefined : transcript.page + 1));
    await folder.save(`${path}/${transcript.page}.html`, Buffer.concat([top, ...chunks, bottom]));
    chunks = [];
  };
  for await (const batch of batches) {
    const first = transcript.count + 1;
    const days: string[] = [];
    for (const message of batch) {
      if (last && transcript.count % PAGE_SIZE === 0) await savePage(false);
      html += transcript.add(message);
      days.push(transcript.day);
      last = message;
    }
    setAside();
    await search.add(position, first, batch, days);
  }
  await savePage(true);
  const { page: pages, days, threads } = transcript;
  await folder.save(`${path}/outline.js`, define("conversationOutline", { pages, days, threads }));
  const preview = last ? excerpt(last, PREVIEW_LENGTH) : "";
  return { chat, url, pages, firstDay: days[0]?.[0] ?? "", lastDay: transcript.day, preview };
}

function define(name: string, value: unknown): string {
  return `globalThis.${name} = ${scriptValue(value)};\n`;
}
