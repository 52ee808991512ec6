// The decoders that need no program. Each loads its package when it is first used.

import { readFileSync, writeFileSync } from "node:fs";
import { IbackupError, messageOf } from "../../core/errors.js";
import { errnoOf } from "../../core/system-errors.js";
import { serve } from "../../core/worker.js";
import { readCaf } from "./caf.js";
import { aacAsM4a } from "./m4a.js";
import { heifAs, tiffAsPng } from "./pictures.js";
import { decodeAmr, decodeCaf, decodeOggOpus } from "./sounds.js";
import { writeWav } from "./wav.js";

// The decoders log their complaints, and standard output may be carrying a result.
console.log = console.warn = console.error = () => {};

function decoder(format: string, write: (input: Buffer, output: string) => Promise<void> | void) {
  return async (input: string, output: string): Promise<void> => {
    try {
      await write(readFileSync(input), output);
    } catch (error) {
      if (error instanceof IbackupError || errnoOf(error)) throw error;
      throw new IbackupError("MALFORMED_DATA", `the ${format} file cannot be decoded (${messageOf(error)})`);
    }
  };
}

const api = {
  heif: decoder("HEIC", async (input, output) =>
    writeFileSync(output, await heifAs(output.endsWith(".png") ? "PNG" : "JPEG", input)),
  ),
  tiff: decoder("TIFF", async (input, output) => writeFileSync(output, await tiffAsPng(input))),
  amr: decoder("AMR", (input, output) => writeWav(output, decodeAmr(input))),
  caf: decoder("CAF", (input, output) => writeWav(output, decodeCaf(input))),
  cafAac: decoder("CAF", (input, output) => writeFileSync(output, aacAsM4a(readCaf(input)))),
  oggOpus: decoder("Ogg", (input, output) => writeWav(output, decodeOggOpus(input))),
};

export type BuiltIn = typeof api;
serve(api);
