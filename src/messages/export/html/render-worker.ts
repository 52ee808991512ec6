import { TimeZone } from "../../../core/time/time-zone.js";
import { serve } from "../../../core/worker.js";
import type { Chat } from "../../model/index.js";
import type { Placements } from "./context.js";
import type { Faces } from "./faces.js";
import { type PackedMessage, unpack } from "./packed-message.js";
import { type RenderedSite, Renderer, type SiteFile } from "./renderer.js";

let renderer: Renderer;

const api = {
  open(timeZone: string | undefined): SiteFile[] {
    renderer = new Renderer(new TimeZone(timeZone));
    return [];
  },
  begin: (chat: Chat, faces: Faces, path: string): SiteFile[] => renderer.begin(chat, faces, path),
  add: (batch: PackedMessage[], placements: Placements): SiteFile[] =>
    renderer.add(batch.map(unpack), placements),
  finish: (): RenderedSite => renderer.finish(),
};

export type RenderWorker = typeof api;

serve(api);
