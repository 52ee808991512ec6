import type { ExportJob } from "./job.js";
import { messageJson } from "./json.js";
import type { Sink } from "./output/sink.js";

/** A message on each line, in order of time. */
export async function writeJsonLines(job: ExportJob, sink: Sink): Promise<void> {
  for await (const batch of job.messages()) {
    await sink.write(batch.map((message) => `${messageJson(job, message)}\n`).join(""));
  }
}
