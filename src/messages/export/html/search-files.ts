import { describeMessage } from "../../describe.js";
import type { Message } from "../../model.js";
import type { ExportFolder } from "../output/folder.js";
import { scriptValue } from "./markup.js";

const FILE_CHARACTERS = 500_000;

/** Writes the text of every message into the numbered scripts that assets/search.js loads. */
export class SearchFiles {
  count = 0;
  readonly #folder: ExportFolder;
  #rows: unknown[] = [];
  #characters = 0;

  constructor(folder: ExportFolder) {
    this.#folder = folder;
  }

  /** `chat` is a position in the catalog, `number` the message's within its conversation. */
  add(chat: number, number: number, day: string, message: Message): void {
    const text = describeMessage(message);
    this.#rows.push([chat, number, day, message.senderName, text]);
    this.#characters += text.length + 32;
  }

  async flushIfFull(): Promise<void> {
    if (this.#characters >= FILE_CHARACTERS) await this.flush();
  }

  async flush(): Promise<void> {
    await this.#folder.save(`search/${this.count++}.js`, `addToSearch(${scriptValue(this.#rows)});\n`);
    this.#rows = [];
    this.#characters = 0;
  }
}
