import type { Message } from "../model.js";

/** Whether the parts follow from the text, so that they need not be kept. */
export function isOnePlainRun({ parts, text }: Message): boolean {
  const part = parts[0];
  if (parts.length !== 1 || part?.type !== "text" || part.index !== 0 || part.translation || part.deleted)
    return false;
  const run = part.runs[0];
  return part.text === text && part.runs.length === 1 && run?.text === text && Object.keys(run).length === 1;
}
