import { formatBytes } from "../../../core/units.js";
import { describeAttachment } from "../../model/describe.js";
import type { Attachment } from "../../model/index.js";
import type { Copy } from "../attachments/conversions.js";
import { elementFor } from "../attachments/file-types.js";
import type { RenderContext } from "./context.js";
import { escapeHtml, pathToUrl, tileText } from "./markup.js";

/** Shown in place where browsers can, and always with a link to the file itself. */
export function renderAttachment(context: RenderContext, attachment: Attachment | undefined): string {
  const copy = attachment && context.copyOf(attachment);
  if (!attachment || !copy) return renderAbsent(context, attachment);
  const { name, size, description, isSticker, isVoiceMessage, liveVideo } = attachment;
  const href = urlOf(context, copy.exportedPath);
  const transcript = description ? `<span dir="auto">“${escapeHtml(description)}”</span>` : "";
  const shown = urlOf(context, shownPath(copy));
  switch (elementFor(shownPath(copy))) {
    case "img": {
      const live = liveVideo && context.copyOf(liveVideo);
      const links = [
        copy.convertedPath && !isSticker && `<a href="${href}">Original</a>`,
        live && `<a href="${urlOf(context, shownPath(live))}">Live Photo</a>`,
      ].filter(Boolean);
      const caption = links.length > 0 ? `<span class="caption">${links.join(" · ")}</span>` : "";
      return `<a class="photo${isSticker ? " sticker" : ""}" href="${shown}">${image(context, attachment)}</a>${caption}`;
    }
    case "video":
      // Without a type, browsers try QuickTime files, and mostly succeed.
      return `<video controls preload="metadata" src="${shown}"></video><a class="caption" href="${href}">${escapeHtml(name)}</a>`;
    case "audio": {
      const label = `<small><a href="${href}">${isVoiceMessage ? "Voice message" : escapeHtml(name)}</a></small>`;
      return `<div class="tile"><audio controls preload="metadata" src="${shown}"></audio><span class="tile-text">${transcript}${label}</span></div>`;
    }
    default:
      return `<a class="tile" href="${href}" download>${tileText(name, [], size === null ? null : formatBytes(size))}</a>`;
  }
}

/** A sticker or a Genmoji at the size of an emoji. */
export function inlineImage(context: RenderContext, attachment: Attachment | undefined): string {
  return (
    (attachment && image(context, attachment, ' class="inline"')) ||
    escapeHtml(describeAttachment(attachment))
  );
}

/** Empty if the export has no such picture. */
export function image(context: RenderContext, attachment: Attachment, attributes = ""): string {
  const copy = context.copyOf(attachment);
  if (!copy || elementFor(shownPath(copy)) !== "img") return "";
  const alt = escapeHtml(attachment.description ?? attachment.name);
  return `<img${attributes} loading="lazy" src="${urlOf(context, shownPath(copy))}" alt="${alt}">`;
}

function renderAbsent(context: RenderContext, attachment: Attachment | undefined): string {
  const absence = attachment && context.absenceOf(attachment);
  const details = attachment?.description ? [`“${attachment.description}”`] : [];
  const text = tileText(
    attachment?.name ?? "Attachment",
    details,
    absence ? `Missing: ${absence}` : "Not exported",
  );
  return `<div class="tile absent">${text}</div>`;
}

export function shownPath({ convertedPath, exportedPath }: Copy): string {
  return convertedPath ?? exportedPath;
}

function urlOf({ root }: RenderContext, path: string): string {
  return root + pathToUrl(path);
}
