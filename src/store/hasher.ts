// The thread that takes the checksums of arriving files. Without SHA instructions that is slower than writing them.
import { serve } from "../core/worker.js";
import { Digester } from "./staging/digester.js";

const digester = new Digester();
const api = { digest: digester.digest.bind(digester) };

export type Hasher = typeof api;

serve(api);
