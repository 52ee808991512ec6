import { labelOf } from "../../model/describe.js";
import type { Attachment } from "../../model/index.js";
import type { Copy } from "../attachments/conversions.js";
import { elementFor } from "../attachments/file-types.js";
import type { RenderContext } from "./context.js";
import { tileText } from "./markup.js";
import { renderAttachment, shownPath } from "./media.js";

export const isPicture = (copy: Copy | undefined): boolean =>
  copy !== undefined && elementFor(shownPath(copy)) === "img";

/** What is not a picture is named, with its transcript and where its file is. */
export function renderOnPaper(context: RenderContext, attachment: Attachment | undefined): string {
  const copy = attachment && context.copyOf(attachment);
  if (!attachment || isPicture(copy) || context.absenceOf(attachment))
    return renderAttachment(context, attachment);
  const { name, description } = attachment;
  return `<div class="tile">${tileText(labelOf(attachment), description ? [`“${description}”`] : [], copy?.exportedPath ?? name)}</div>`;
}
