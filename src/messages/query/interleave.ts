import type { Message } from "../model/index.js";
import { BATCH_SIZE } from "../model/source.js";

/** Joins streams that are each in order of time. */
export async function* interleave(
  streams: AsyncIterator<Message[]>[],
  newestFirst: boolean,
): AsyncGenerator<Message[]> {
  const timeOf = (queue: Message[]): string => queue.at(-1)?.sentAt ?? "";
  /** Each queue is reversed, so that its next message is its last. */
  const queues = new Map(streams.map((stream) => [stream, [] as Message[]]));
  let batch: Message[] = [];
  while (queues.size > 0) {
    let next: Message[] | undefined;
    for (const [stream, queue] of queues) {
      while (queue.length === 0 && queues.has(stream)) {
        const { done, value } = await stream.next();
        if (done) queues.delete(stream);
        else queue.push(...value.reverse());
      }
      if (
        queue.length > 0 &&
        (!next || (newestFirst ? timeOf(queue) > timeOf(next) : timeOf(queue) < timeOf(next)))
      )
        next = queue;
    }
    if (next && batch.push(next.pop() as Message) < BATCH_SIZE) continue;
    yield batch;
    batch = [];
  }
}
