import { Breach, type Channel } from "../../wire/channel.js";
import type { RemoteSettings } from "../settings.js";
import { Http2 } from "./http2.js";
import {
  decodeMessage,
  encodeMessage,
  messageLength,
  WRAPPER_SIZE,
  type XpcDict,
  type XpcMessage,
} from "./xpc.js";

const ROOT = 1;
const REPLIES = 3;
const WORD = { opening: 0x1, message: 0x101, ping: 0x201, opensReplies: 0x400001 } as const;

export interface XpcService {
  /** What it sends unasked once the connection is open. */
  greeting?(): XpcDict;
  onMessage?(body: XpcDict): void;
}

/** Takes the host's three opening messages, and then passes on what comes. */
export function serveRemoteXpc(
  channel: Channel,
  settings: RemoteSettings,
  service: XpcService,
): Promise<void> {
  const http2 = new Http2(channel, settings);
  const awaited = new Set([
    `${ROOT} ${WORD.opening}`,
    `${ROOT} ${WORD.ping}`,
    `${REPLIES} ${WORD.opensReplies}`,
  ]);
  const unread = new Map<number, Buffer>();
  let lastId = 0n;

  const send = (body: XpcDict): void => {
    lastId += 2n;
    http2.send(ROOT, encodeMessage({ word: WORD.message, id: lastId, body }));
  };

  const onOpening = (stream: number, message: XpcMessage): void => {
    if (!awaited.delete(`${stream} ${message.word}`))
      throw new Breach(`0x${message.word.toString(16)} on stream ${stream} is not part of the opening`);
    if (message.word === WORD.ping && !http2.isOpen(REPLIES))
      throw new Breach("the root stream was pinged before the reply stream had its HEADERS");
    if (settings.echoesOpening) http2.send(stream, encodeMessage(message));
    if (awaited.size > 0 || !service.greeting) return;
    if (settings.rsdChatter) {
      http2.ping();
      send({ MessageType: "Heartbeat", SequenceNumber: 1n });
    }
    send(service.greeting());
  };

  return http2.serve((stream, bytes) => {
    let rest = Buffer.concat([unread.get(stream) ?? Buffer.alloc(0), bytes]);
    while (rest.length >= WRAPPER_SIZE && rest.length >= messageLength(rest)) {
      const length = messageLength(rest);
      const message = decodeMessage(rest.subarray(0, length));
      if (awaited.size > 0) onOpening(stream, message);
      else if (message.body) service.onMessage?.(message.body);
      rest = rest.subarray(length);
    }
    unread.set(stream, rest);
  });
}
