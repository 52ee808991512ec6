import type { Writable } from "node:stream";

/** Takes text in order. Awaiting each write keeps memory flat behind a slow reader. */
export interface Sink {
  write(text: string): Promise<void> | void;
}

export function streamSink(stream: Writable): Sink {
  return {
    write: (text) =>
      new Promise((resolve, reject) => {
        // A failed write also emits an error, which would end the process if nobody listened.
        stream.once("error", reject).write(text, (error) => {
          if (error) return reject(error);
          stream.off("error", reject);
          resolve();
        });
      }),
  };
}
