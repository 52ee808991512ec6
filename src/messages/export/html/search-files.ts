import type { ExportFolder } from "../output/folder.js";
import { scriptValue } from "./markup.js";

const FILE_BYTES = 1 << 20;

/** `chat` is a position in the catalog, `number` the message's within its conversation. */
export type SearchRow = [chat: number, number: number, day: string, sender: string, text: string];

/** Writes the text of every message into the numbered scripts that assets/search.js loads. */
export class SearchFiles {
  count = 0;
  readonly #folder: ExportFolder;
  #chunks: Buffer[] = [];
  #bytes = 0;

  constructor(folder: ExportFolder) {
    this.#folder = folder;
  }

  async add(rows: readonly SearchRow[]): Promise<void> {
    if (this.#bytes >= FILE_BYTES) await this.flush();
    const chunk = Buffer.from(`addToSearch(${scriptValue(rows)});\n`);
    this.#chunks.push(chunk);
    this.#bytes += chunk.length;
  }

  async flush(): Promise<void> {
    await this.#folder.save(`search/${this.count++}.js`, Buffer.concat(this.#chunks));
    this.#chunks = [];
    this.#bytes = 0;
  }
}
