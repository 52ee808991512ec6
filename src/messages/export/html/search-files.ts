import { describeMessage } from "../../model/describe.js";
import type { Message } from "../../model/index.js";
import type { SaveFile } from "./conversation-pages.js";
import { scriptValue } from "./markup.js";
import { TextBuffer } from "./text-buffer.js";

const FILE_BYTES = 1 << 20;

/** Writes the text of every message into the numbered scripts that assets/search.js loads. */
export class SearchFiles {
  count = 0;
  readonly #save: SaveFile;
  readonly #text = new TextBuffer();

  constructor(save: SaveFile) {
    this.#save = save;
  }

  /** `chat` is a position in the catalog, `first` the number of the batch's first message in its conversation. */
  add(chat: number, first: number, batch: readonly Message[], days: readonly string[]): void {
    if (this.#text.size >= FILE_BYTES) this.flush();
    const senders = batch.map((message) => message.senderName);
    const columns = [withoutRepeats(days), withoutRepeats(senders), batch.map(describeMessage)];
    this.#text.append(`addToSearch(${chat}, ${first}, ${scriptValue(columns)});\n`);
  }

  flush(): void {
    this.#save(`search/${this.count++}.js`, this.#text.take());
  }
}

/** Puts 0 for a value that equals the one before it. */
function withoutRepeats(values: readonly string[]): (string | 0)[] {
  return values.map((value, i) => (i > 0 && value === values[i - 1] ? 0 : value));
}
