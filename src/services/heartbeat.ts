import { hasCode } from "../core/errors.js";
import { isLockdownError } from "../lockdown/errors.js";
import type { Session } from "../lockdown/session.js";
import { asNumber } from "../plist/values.js";

const DEFAULT_INTERVAL_S = 30;
const SLACK_MS = 5000;

/** A beat, and the ways in which a heartbeat ends. Each is one byte between processes. */
export const HEARTBEAT = { beat: 1, sleep: 2, silence: 3, closed: 4, refused: 5 } as const;
export type HeartbeatNews = keyof typeof HEARTBEAT;

/** Opens this computer's heartbeat, which replaces any that it has, and answers it until it ends. */
export async function answerHeartbeat(session: Session, onBeat: () => void): Promise<HeartbeatNews> {
  try {
    const channel = await session.startService("com.apple.mobile.heartbeat");
    for (;;) {
      const { Command, Interval } = await channel.receive();
      if (Command === "SleepyTime") return "sleep";
      if (Command !== "Marco") continue;
      channel.send({ Command: "Polo" });
      channel.reader.idleTimeoutMs = (asNumber(Interval) ?? DEFAULT_INTERVAL_S) * 2000 + SLACK_MS;
      onBeat();
    }
  } catch (error) {
    return isLockdownError(error) ? "refused" : hasCode(error, "TIMEOUT") ? "silence" : "closed";
  }
}
