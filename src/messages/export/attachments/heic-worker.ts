import { readFileSync } from "node:fs";
import convert from "heic-convert";
import { serve } from "../../../core/worker.js";

// The decoder logs its complaints, and standard output may be carrying a result.
console.log = () => {};

const api = {
  async convert(path: string, format: "JPEG" | "PNG"): Promise<Uint8Array> {
    return new Uint8Array(await convert({ buffer: readFileSync(path), format, quality: 0.85 }));
  },
};

export type HeicApi = typeof api;
serve(api);
