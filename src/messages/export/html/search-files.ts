import { describeMessage } from "../../describe.js";
import type { Message } from "../../model.js";
import type { ExportFolder } from "../output/folder.js";
import { scriptValue } from "./markup.js";

const FILE_BYTES = 1 << 20;

/** Writes the text of every message into the numbered scripts that assets/search.js loads. */
export class SearchFiles {
  count = 0;
  readonly #folder: ExportFolder;
  #chunks: Buffer[] = [];
  #bytes = 0;

  constructor(folder: ExportFolder) {
    this.#folder = folder;
  }

  /** `chat` is a position in the catalog, `first` the number of the batch's first message in its conversation. */
  async add(chat: number, first: number, batch: readonly Message[], days: readonly string[]): Promise<void> {
    if (this.#bytes >= FILE_BYTES) await this.flush();
    const senders = batch.map((message) => message.senderName);
    const columns = [withoutRepeats(days), withoutRepeats(senders), batch.map(describeMessage)];
    const chunk = Buffer.from(`addToSearch(${chat}, ${first}, ${scriptValue(columns)});\n`);
    this.#chunks.push(chunk);
    this.#bytes += chunk.length;
  }

  async flush(): Promise<void> {
    await this.#folder.save(`search/${this.count++}.js`, Buffer.concat(this.#chunks));
    this.#chunks = [];
    this.#bytes = 0;
  }
}

/** Puts 0 for a value that equals the one before it. */
function withoutRepeats(values: readonly string[]): (string | 0)[] {
  return values.map((value, i) => (i > 0 && value === values[i - 1] ? 0 : value));
}
