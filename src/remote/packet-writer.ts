import type { Channel } from "../lockdown/channel.js";

/** Beyond this the carrier is stuck. Further packets are dropped, and TCP sends them again. */
const MAX_WAITING_PACKETS = 16_384;

/**
 * Writes each packet only when the one before has left. Node.js would otherwise merge them into TLS records
 * of 16 KiB, which a phone holds back or loses.
 */
export function packetWriter(channel: Channel): (packet: Buffer) => void {
  const waiting: Buffer[] = [];
  let busy = false;
  const writeNext = (): void => {
    const packet = waiting.shift();
    busy = packet !== undefined;
    if (packet) channel.write(packet, writeNext);
  };
  return (packet) => {
    if (waiting.length < MAX_WAITING_PACKETS) waiting.push(packet);
    if (!busy) writeNext();
  };
}
