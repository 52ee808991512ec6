import { attachmentsIn, previewsIn } from "../../model/files.js";
import type { Message } from "../../model/index.js";
import type { ExportJob } from "../job.js";
import type { Placements } from "./context.js";

export function placementsIn(job: ExportJob, batch: readonly Message[]): Placements {
  const placements: Placements = new Map();
  for (const message of batch) {
    for (const attachment of [...attachmentsIn(message), ...previewsIn(message)])
      placements.set(attachment, { copy: job.copyOf(attachment), absence: job.absenceOf(attachment) });
  }
  return placements;
}
