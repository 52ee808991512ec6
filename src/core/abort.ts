import { cancellation, type IbackupError } from "./errors.js";

/** Calls `stop` when the signal aborts, at once if it has. Returns the function that ends the watch. */
export function onAbort(signal: AbortSignal | undefined, stop: (error: IbackupError) => void): () => void {
  const listener = (): void => stop(cancellation(signal));
  if (signal?.aborted) listener();
  else signal?.addEventListener("abort", listener, { once: true });
  return () => signal?.removeEventListener("abort", listener);
}

/** Waits, or throws as soon as the signal aborts. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      stopWatching();
      resolve();
    }, ms);
    const stopWatching = onAbort(signal, (error) => {
      clearTimeout(timer);
      reject(error);
    });
  });
}
