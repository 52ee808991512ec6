import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import type { Person } from "../../model/index.js";
import { RenderContext } from "../html/context.js";
import { longDate } from "../html/dates.js";
import type { FaceFiles } from "../html/faces.js";
import { avatar, escapeHtml, isolated } from "../html/markup.js";
import { isPicture } from "../html/paper.js";
import { placementsIn } from "../html/placements.js";
import { Transcript } from "../html/transcript.js";
import type { Conversation, ExportJob } from "../job.js";
import { FILTERED } from "../notes.js";

const STYLE_SHEETS = [
  ...["theme", "messages", "media", "print"].map((name) => `../html/assets/${name}`),
  "paper",
];
const LETTER_COUNTRIES = ["US", "CA", "MX", "PH", "CL", "CO"];
const ADVICE = '<p class="advice">To make the PDF, choose Print in this browser, and then Save as PDF.</p>';

/** Conversations as one page for printing, each after a title page. */
export class PaperDocument {
  messages = 0;
  readonly #job: ExportJob;
  readonly #faces: FaceFiles;
  readonly #keepsFiles: boolean;
  readonly #names: string[] = [];
  #body = "";

  /** `keepsFiles` says whether the attachments stay beside the document, so that it can name them. */
  constructor(job: ExportJob, faces: FaceFiles, keepsFiles: boolean) {
    this.#job = job;
    this.#faces = faces;
    this.#keepsFiles = keepsFiles;
  }

  get title(): string {
    return (this.#names.length === 1 && this.#names[0]) || "Messages";
  }

  async add({ chat, batches }: Conversation): Promise<void> {
    const context = new RenderContext(this.#job.timeZone, true);
    const faces = await this.#faces.of(chat);
    const transcript = new Transcript(context, chat, faces, this.messages);
    let html = "";
    for await (const batch of batches) {
      context.placements = placementsIn(this.#job, batch);
      if (!this.#keepsFiles)
        for (const placement of context.placements.values())
          if (!isPicture(placement.copy)) placement.copy = undefined;
      for (const message of batch) html += transcript.add(message);
    }
    const count = transcript.count - this.messages;
    this.messages = transcript.count;
    this.#names.push(chat.name);

    const days = new Set(
      [transcript.days[0]?.[0], transcript.day].flatMap((day) => (day ? longDate(day) : [])),
    );
    const { filter, source, timeZone } = this.#job;
    const isPart = count < chat.messageCount || filter.from !== undefined;
    const facts = factList({
      People: [...chat.participants.map(describePerson), isolated(source.ownerName)],
      Formerly: chat.formerParticipants.map(describePerson),
      Messages: [
        count.toLocaleString("en-US") +
          (isPart ? `, chosen from ${chat.messageCount.toLocaleString("en-US")}` : ""),
      ],
      "Time zone": [escapeHtml(timeZone.name)],
      From: this.#origins(),
    });
    this.#body += `<section class="title-page">${avatar(chat.name, "", faces.chat)}
<h1 dir="auto">${escapeHtml(chat.name)}</h1>
<p>${[...days].join(" to ")}</p>${chat.isFiltered ? `<p>${FILTERED}</p>` : ""}
${facts}</section>
<div class="messages">\n${html}</div>\n`;
  }

  /** An unattended page is printed by a program, and not opened by a person. */
  html(isUnattended: boolean): string {
    const region = new Intl.Locale(Intl.DateTimeFormat().resolvedOptions().locale).maximize().region;
    const style = [
      ...STYLE_SHEETS.map((name) => readFileSync(new URL(`${name}.css`, import.meta.url), "utf8")),
      `@page { size: ${LETTER_COUNTRIES.includes(region ?? "") ? "letter" : "A4"}; }`,
    ]
      .join("\n")
      .replaceAll("\r", "");
    const digest = createHash("sha256").update(style).digest("base64");
    // Browsers print a lazy picture only if someone has scrolled to it.
    const body = isUnattended ? this.#body : ADVICE + this.#body.replaceAll(' loading="lazy"', "");
    const empty = `<section class="title-page"><h1>No messages</h1>${factList({ From: this.#origins() })}</section>`;
    return `<!doctype html>
<html lang="en"${isUnattended ? ' class="unattended"' : ""}>
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'sha256-${digest}'; img-src 'self' file: blob:; base-uri 'none'">
<meta http-equiv="x-dns-prefetch-control" content="off">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(this.title)}</title>
<style>${style}</style>
</head>
<body>
${this.messages > 0 ? body : empty}<template id="end"></template>
</body>
</html>
`;
  }

  #origins(): string[] {
    return this.#job.source.origins().map(({ kind, name, date }) => {
      const time = date && this.#job.timeZone.format(date.toISOString());
      const made = time ? `, made on ${longDate(time.slice(0, 10))} at ${time.slice(11, 16)}` : "";
      return `The ${kind} ${isolated(name)}${made}`;
    });
  }
}

/** WhatsApp's own id for a person tells a reader nothing. */
function describePerson({ name, addresses }: Person): string {
  return `${isolated(name)} <small>${addresses
    .filter((address) => address !== name && !address.endsWith("@lid"))
    .map(isolated)
    .join(", ")}</small>`;
}

/** The lines are markup. */
function factList(facts: Record<string, readonly string[]>): string {
  const rows = Object.entries(facts).filter(([, lines]) => lines.length > 0);
  return `<dl>${rows.map(([term, lines]) => `<dt>${term}</dt><dd>${lines.join("<br>")}</dd>`).join("\n")}</dl>`;
}
