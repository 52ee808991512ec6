import { serve } from "../../core/worker.js";
import { readStatus } from "../status.js";

const api = { readStatus };

export type StatusWorker = typeof api;

serve(api);
