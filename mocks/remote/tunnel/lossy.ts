import { seededNumbers } from "../../seeded.js";
import type { RemoteDevice } from "../device.js";

/** How long a delayed packet waits for another to overtake it. */
const DELAY_MS = 5;
const PARTS = 1_000_000;

/** One direction of a tunnel, which loses and reorders packets as the settings and the seed say. */
export function lossy<Packet>(
  phone: RemoteDevice,
  direction: "ToHost" | "FromHost",
  deliver: (packet: Packet) => void,
): (packet: Packet) => void {
  const { seen } = phone.remote;
  const draw = seededNumbers("loss", direction, phone.seed, seen.tunnels);
  const strikes = (share: number): boolean => share > 0 && draw(PARTS) < share * PARTS;
  const [drops, reorders] = [`drops${direction}`, `reorders${direction}`] as const;
  let delayed: { packet: Packet; timer: NodeJS.Timeout } | undefined;
  const release = (): void => {
    if (!delayed) return;
    const { packet, timer } = delayed;
    delayed = undefined;
    clearTimeout(timer);
    deliver(packet);
  };
  return (packet) => {
    if (strikes(phone.settings[drops])) {
      seen.dropped++;
    } else if (!delayed && strikes(phone.settings[reorders])) {
      seen.reordered++;
      delayed = { packet, timer: setTimeout(release, DELAY_MS).unref() };
    } else {
      deliver(packet);
      release();
    }
  };
}
