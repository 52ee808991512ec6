import { sleep } from "../../core/abort.js";
import type { StagedBackup } from "../../store/staged-backup.js";
import type { JobOptions } from "../events.js";

const EVERY_MS = 200;

/** Tells how far the flush has come while `publishing` runs. On Windows and FUSE disks it can take minutes. */
export function withFlushProgress<T>(
  staged: StagedBackup,
  { onEvent }: JobOptions,
  publishing: Promise<T>,
): Promise<T> {
  const done = new AbortController();
  const report = async (): Promise<never> => {
    for (;;) {
      const progress = await staged.call("flushProgress");
      if (progress && !done.signal.aborted) onEvent?.({ event: "flushing", ...progress });
      await sleep(EVERY_MS, done.signal);
    }
  };
  report().catch(() => {});
  return publishing.finally(() => done.abort());
}
